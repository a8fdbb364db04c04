// A Function given as a flat list of operations, run one after another over a batch that fits in
// the first-level cache. An operation on shared columns is done once, not once for each member.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "jumpfilter/formula/function.hpp"
#include "jumpfilter/formula/operations.hpp"
#include "jumpfilter/formula/routine.hpp"

namespace jumpfilter {

// Values are named by number: the inputs are 0, 1, ..., and each step returns the numbers of its
// results. `finish` names the outputs and makes the program ready to run.
class Program final : public Function {
 public:
  explicit Program(int inputs) : inputs_(inputs), values_(inputs) {}

  int constant(double value) {
    constants_.push_back({values_, Shared(value)});
    return values_++;
  }

  int apply(const std::string& name, std::vector<int> operands) {
    Step step;
    step.operation = &find_operation(name);
    return append(std::move(step), step.operation->arity, std::move(operands), 1);
  }

  // Returns the first of the routine's consecutive results.
  int call(std::shared_ptr<const Routine> routine, std::vector<int> operands) {
    Step step;
    step.routine = routine;
    return append(std::move(step), routine->inputs, std::move(operands), routine->outputs);
  }

  // Throws "<subject> is <value> at <time and state>; <advice>" unless low <= value <= high.
  void require(int value, double low, double high, std::string subject, std::string advice) {
    Step step;
    step.check = std::make_shared<Check>(Check{low, high, std::move(subject), std::move(advice)});
    append(std::move(step), 1, {value}, 0);
  }

  void finish(std::vector<int> outputs) {
    validate(outputs);
    outputs_ = std::move(outputs);
    assign_registers();
  }

  int inputs() const { return inputs_; }
  int outputs() const override { return int(outputs_.size()); }

  const Column* operator()(const Arguments& arguments, int n, Stream& stream,
                           Workspace& workspace) const override {
    if (int(arguments.size()) != inputs_ || !finished_)
      throw std::invalid_argument("the program is unfinished or has other inputs");
    workspace.pacer.spend((long long)(n + 32) * (steps_.size() + 1));
    Column* values = workspace.columns(values_ + outputs_.size());
    const Slice registers = workspace.registers(registers_);
    for (int k = 0; k < inputs_; ++k) values[k] = arguments[k];
    for (const Constant& constant : constants_) values[constant.name] = constant.value;
    // Shared results go after a register's batch, so that a result may overwrite its operand.
    const int shared_offset = padded(workspace.capacity());

    for (const Step& step : steps_) {
      if (step.operation) {
        Column in[3];
        bool shared = !step.operation->random;
        for (int k = 0; k < step.operation->arity; ++k)
          shared &= (in[k] = values[step.operands[k]]).shared;
        double* out = registers[step.registers[0]] + (shared ? shared_offset : 0);
        step.operation->run(in, out, shared ? 1 : n, stream);
        values[step.result] = publish(out, shared);
      } else if (step.check) {
        step.check->enforce(values[step.operands[0]], n, arguments);
      } else {
        run_routine(step, values, registers, n);
      }
    }
    for (int k = 0; k < outputs(); ++k) values[values_ + k] = values[outputs_[k]];
    return values + values_;
  }

 private:
  struct Check {
    double low, high;
    std::string subject, advice;

    void enforce(Column values, int n, const Arguments& arguments) const {
      const int member = first_outside(values, n, low, high);
      if (member < 0) return;
      throw ModelError(subject + " is " + to_text(values[member]) + " at " +
                       arguments.describe(member) + "; " + advice);
    }
  };

  // Exactly one of the first three is set.
  struct Step {
    const Operation* operation = nullptr;
    std::shared_ptr<const Routine> routine;
    std::shared_ptr<const Check> check;
    std::vector<int> operands, registers;
    int result = 0;
  };

  struct Constant {
    int name;
    Shared value;
  };

  static Column publish(double* out, bool shared) {
    if (shared) std::fill_n(out, group, double(out[0]));
    return {out, shared};
  }

  static void run_routine(const Step& step, Column* values, Slice registers, int n) {
    std::vector<Column> in;
    std::vector<double*> out;
    for (int operand : step.operands) in.push_back(values[operand]);
    const bool shared = std::all_of(in.begin(), in.end(), [](Column c) { return c.shared; });
    for (int index : step.registers)
      out.push_back(registers[index] + (shared ? registers.stride - group : 0));
    (*step.routine)(in.data(), out.data(), shared ? 1 : n);
    for (std::size_t k = 0; k < out.size(); ++k) values[step.result + k] = publish(out[k], shared);
  }

  void validate(const std::vector<int>& names) const {
    if (finished_) throw std::invalid_argument("the program is already finished");
    for (int name : names)
      if (name < 0 || name >= values_) throw std::invalid_argument("no such value in the program");
  }

  int append(Step&& step, int arity, std::vector<int> operands, int results) {
    validate(operands);
    if (int(operands.size()) != arity) throw std::invalid_argument("wrong number of operands");
    step.operands = std::move(operands);
    step.registers.resize(results);
    step.result = values_;
    steps_.push_back(std::move(step));
    return (values_ += results) - results;
  }

  // Reuses a register as soon as its value is dead, to keep the working set small.
  void assign_registers() {
    std::vector<int> uses(values_), home(values_, -1), vacant;
    for (const Step& step : steps_)
      for (int operand : step.operands) ++uses[operand];
    for (int output : outputs_) ++uses[output];
    for (Step& step : steps_) {
      const auto release_operands = [&] {
        for (int operand : step.operands)
          if (--uses[operand] == 0 && home[operand] >= 0) vacant.push_back(home[operand]);
      };
      if (!step.routine) release_operands();
      for (std::size_t k = 0; k < step.registers.size(); ++k) {
        if (vacant.empty()) vacant.push_back(registers_++);
        home[step.result + k] = step.registers[k] = vacant.back();
        vacant.pop_back();
      }
      if (step.routine) release_operands();
    }
    finished_ = true;
  }

  int inputs_, values_, registers_ = 0;
  bool finished_ = false;
  std::vector<Constant> constants_;
  std::vector<Step> steps_;
  std::vector<int> outputs_;
};

}  // namespace jumpfilter
