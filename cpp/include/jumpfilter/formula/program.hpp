// A Function given as a flat list of operations, run one after another over a batch that fits in
// the first-level cache. An operation on shared columns is done once, not once for each member, and
// not again for the next batch if they are the same.
#pragma once

#include <memory>
#include <string>
#include <utility>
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
    for (int k = 0; k < inputs_; ++k) {
      const auto reads = [&](const Step& step) {
        return std::count(step.operands.begin(), step.operands.end(), k);
      };
      if (std::any_of(steps_.begin(), steps_.end(), reads)) read_.push_back(k);
    }
  }

  int outputs() const override { return int(outputs_.size()); }

  const Column* operator()(const Arguments& arguments, int n, Stream& stream,
                           Workspace& workspace) const override {
    if (int(arguments.size()) != inputs_ || !finished_)
      throw std::invalid_argument("the program is unfinished or has other inputs");
    workspace.pacer.spend((long long)(n + 32) * (steps_.size() + 1));
    Memo& memo = recall(arguments, workspace);
    Column* values = memo.values.data();
    for (int k = 0; k < inputs_; ++k) values[k] = arguments[k];
    for (int k : read_) {
      std::uint64_t bits = 0;
      if (memo.shared[k]) std::memcpy(&bits, arguments[k].data, sizeof bits);
      memo.ready &= std::exchange(memo.inputs[k], bits) == bits;
    }
    if (!memo.ready) {
      double* out = memo.results.empty() ? nullptr : memo.results[0].values;
      for (int index : memo.steps[true]) {
        const Step& step = steps_[index];
        run(step, values, [&](int k) { return out + k * group; }, 1, true, arguments, stream);
        for (std::size_t k = 0; k < step.registers.size(); ++k, out += group)
          std::fill_n(out, group, double(out[0]));
      }
      memo.ready = true;
    }
    const Slice registers = workspace.registers(registers_);
    for (int index : memo.steps[false]) {
      const Step& step = steps_[index];
      run(
          step, values, [&](int k) { return registers[step.registers[k]]; }, n, false, arguments,
          stream);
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

  // The memo for this pattern of shared inputs.
  Memo& recall(const Arguments& arguments, Workspace& workspace) const {
    for (Memo& memo : workspace.memos) {
      const auto fits = [&](int k) { return memo.shared[k] == arguments[k].shared; };
      if (memo.owner == this && std::all_of(read_.begin(), read_.end(), fits)) return memo;
    }
    Memo& memo = workspace.memos.emplace_back();
    memo.owner = this;
    memo.inputs.resize(inputs_), memo.shared.resize(values_),
        memo.values.resize(values_ + outputs_.size());
    for (int k : read_) memo.shared[k] = arguments[k].shared;
    for (const Constant& constant : constants_)
      memo.values[constant.name] = constant.value, memo.shared[constant.name] = true;
    for (std::size_t index = 0; index < steps_.size(); ++index) {
      const Step& step = steps_[index];
      bool shared = !(step.operation && step.operation->random);
      for (int operand : step.operands) shared &= memo.shared[operand];
      std::fill_n(memo.shared.begin() + step.result, step.registers.size(), shared);
      memo.steps[shared].push_back(int(index));
      if (shared) memo.results.resize(memo.results.size() + step.registers.size());
    }
    return memo;
  }

  // Result k goes to place(k).
  template <class Place>
  JUMPFILTER_INLINE static void run(const Step& step, Column* values, Place place, int n,
                                    bool shared, const Arguments& arguments, Stream& stream) {
    if (step.operation) {
      Column in[4];
      for (int k = 0; k < step.operation->arity; ++k) in[k] = values[step.operands[k]];
      step.operation->run(in, place(0), n, stream);
      values[step.result] = {place(0), shared};
    } else if (step.check) {
      step.check->enforce(values[step.operands[0]], n, arguments);
    } else {
      std::vector<Column> in;
      std::vector<double*> out;
      for (int operand : step.operands) in.push_back(values[operand]);
      for (std::size_t k = 0; k < step.registers.size(); ++k) out.push_back(place(int(k)));
      (*step.routine)(in.data(), out.data(), n);
      for (std::size_t k = 0; k < out.size(); ++k) values[step.result + k] = {out[k], shared};
    }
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
  std::vector<int> outputs_, read_;  // the latter are the inputs that any step reads
};

}  // namespace jumpfilter
