// A Function given as a flat list of operations.
#pragma once

#include "jumpfilter/formula/plan.hpp"

namespace jumpfilter {

// Values are named by number: the inputs are 0, 1, ..., and each step returns the numbers of its
// results. `finish` names the outputs and makes the program ready to run.
class Program final : public Function {
 public:
  explicit Program(int inputs) { code_->inputs = code_->values = inputs; }

  int constant(double value) {
    code_->constants.push_back({code_->values, Shared(value)});
    return code_->values++;
  }

  // Entry `index` of the values that `bind` is given.
  int parameter(int index) {
    if (index < 0) throw std::invalid_argument("no such parameter");
    code_->parameters.push_back({code_->values, index});
    return code_->values++;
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
  // A subject that ends in "failed" is a whole clause, and its value is left out.
  void require(int value, double low, double high, std::string subject, std::string advice) {
    const auto explain = [subject = std::move(subject), advice = std::move(advice)](
                             double found, const std::string& where) {
      if (subject.size() > 7 && subject.substr(subject.size() - 7) == " failed")
        return subject + " at " + where + ": " + advice;
      return subject + " is " + to_text(found) + " at " + where + "; " + advice;
    };
    Step step;
    step.check = std::make_shared<Code::Check>(Code::Check{low, high, explain});
    append(std::move(step), 1, {value}, 0);
  }

  // Makes these values the state, which is the inputs after the first. It must be the last step.
  // Those that are `checked` must be finite. With `early`, each is written as soon as the old value
  // is not needed, which saves a copy but spoils the state that an error describes.
  void overwrite_state(std::vector<int> values, const std::vector<bool>& checked, bool early) {
    validate(values);
    const int count = int(values.size());
    if (count >= code_->inputs || checked.size() != values.size())
      throw std::invalid_argument("too many values");
    std::vector<char> unchecked(code_->values + 2 * count);
    for (int k = 0; k < count; ++k) {
      if (values[k] == 1 + k) continue;
      if (values[k] < code_->inputs) {  // the copy comes first, so that no write waits for it
        values[k] = apply("multiply", {values[k], constant(1)});
        std::rotate(code_->steps.begin(), code_->steps.end() - 1, code_->steps.end());
      }
      unchecked[values[k]] |= checked[k];
    }
    // By value: how many steps it takes to make it or, for an input, to be done with it.
    std::vector<std::size_t> ready(code_->values);
    const std::size_t steps = code_->steps.size();
    for (std::size_t index = 0; index < steps; ++index) {
      const Step& step = code_->steps[index];
      // A check that the model makes itself names the cause better.
      if (step.check && step.check->low >= -DBL_MAX && step.check->high <= DBL_MAX)
        unchecked[step.operands[0]] = false;
      for (int name : step.operands)
        if (name < code_->inputs) ready[name] = index + 1;
      std::fill_n(ready.begin() + step.result, step.results, index + 1);
    }
    std::vector<std::vector<int>> due(steps + 1);
    for (int k = count - 1; k >= 0; --k)
      if (values[k] != 1 + k)
        due[early ? std::max(ready[values[k]], ready[1 + k]) : steps].push_back(k);
    // Each is checked while it is still in registers.
    Step check;
    check.check = std::make_shared<Code::Check>(Code::Check{-DBL_MAX, DBL_MAX, explain_explosion});
    std::vector<Step> old = std::exchange(code_->steps, {});
    for (const auto& constant : code_->constants)
      if (unchecked[constant.name]) append(Step(check), 1, {constant.name}, 0);
    for (const auto& parameter : code_->parameters)
      if (unchecked[parameter.name]) append(Step(check), 1, {parameter.name}, 0);
    for (std::size_t index = 0;; ++index) {
      for (int k : due[index]) {
        Step write;
        write.target = 1 + k;
        append(std::move(write), 1, {values[k]}, 0);
      }
      if (index == steps) break;
      const int first = old[index].result, last = first + old[index].results;
      code_->steps.push_back(std::move(old[index]));
      for (int name = first; name < last; ++name)
        if (unchecked[name]) append(Step(check), 1, {name}, 0);
    }
  }

  void finish(std::vector<int> outputs) {
    validate(outputs);
    code_->outputs = std::move(outputs);
    code_->last_uses.assign(code_->values, -1);
    for (std::size_t index = 0; index < code_->steps.size(); ++index)
      for (int operand : code_->steps[index].operands) code_->last_uses[operand] = int(index);
    for (int k = 0; k < code_->inputs; ++k)
      if (code_->last_uses[k] >= 0) code_->read.push_back(k);
    for (int output : code_->outputs) code_->last_uses[output] = int(code_->steps.size());
    assign_registers();
    finished_ = true;
  }

  bool has_parameters() const { return !code_->parameters.empty(); }

  // The finished program at these values of its parameters. It costs no compilation.
  Program bind(const double* values, std::size_t count) const {
    Program bound = *this;
    bound.parameters_.clear();
    for (const auto& parameter : code_->parameters) {
      if (std::size_t(parameter.index) >= count) throw std::invalid_argument("too few parameters");
      bound.parameters_.emplace_back(values[parameter.index]);
    }
    return bound;
  }

  int outputs() const override { return int(code_->outputs.size()); }

  const Column* operator()(const Arguments& arguments, int n, Stream& stream,
                           Workspace& workspace) const override {
    if (int(arguments.size()) != code_->inputs || !finished_)
      throw std::invalid_argument("the program is unfinished or has other inputs");
    if (parameters_.size() != code_->parameters.size())
      throw std::invalid_argument("the program's parameters have no values");
    workspace.poller.spend((long long)(n + 32) * (code_->steps.size() + 1));
    try {
      return plan(arguments, workspace)(arguments, n, stream, workspace);
    } catch (const tile::Violation& failed) {
      throw ModelError(code_->steps[failed.step].check->explain(failed.value,
                                                                arguments.describe(failed.member)));
    }
  }

 private:
  using Step = Code::Step;

  Plan& plan(const Arguments& arguments, Workspace& workspace) const {
    for (const auto& [owner, memo] : workspace.memos)
      if (owner == this && static_cast<Plan&>(*memo).fits(arguments))
        return static_cast<Plan&>(*memo);
    workspace.memos.emplace_back(this, std::make_unique<Plan>(*code_, parameters_, arguments));
    return static_cast<Plan&>(*workspace.memos.back().second);
  }

  void validate(const std::vector<int>& names) const {
    if (finished_) throw std::invalid_argument("the program is already finished");
    for (int name : names)
      if (name < 0 || name >= code_->values)
        throw std::invalid_argument("no such value in the program");
  }

  int append(Step&& step, int arity, std::vector<int> operands, int results) {
    validate(operands);
    if (int(operands.size()) != arity) throw std::invalid_argument("wrong number of operands");
    step.operands = std::move(operands);
    step.result = code_->values, step.results = results;
    code_->steps.push_back(std::move(step));
    return (code_->values += results) - results;
  }

  // Reuses a register as soon as its value is dead, to keep the working set small. An output
  // outlives its strip, so it shares with nothing.
  void assign_registers() {
    std::vector<int> vacant;
    std::vector<char> released(code_->values);
    code_->homes.assign(code_->values, -1);
    for (std::size_t index = 0; index < code_->steps.size(); ++index) {
      const Step& step = code_->steps[index];
      const auto release_operands = [&] {
        for (int name : step.operands)
          if (code_->last_uses[name] == int(index) && code_->homes[name] >= 0 &&
              !std::exchange(released[name], true))
            vacant.push_back(code_->homes[name]);
      };
      if (!step.routine) release_operands();
      for (int k = 0; k < step.results; ++k) {
        if (vacant.empty() || code_->is_output(step.result + k))
          vacant.push_back(code_->registers++);
        code_->homes[step.result + k] = vacant.back();
        vacant.pop_back();
      }
      if (step.routine) release_operands();
    }
  }

  std::shared_ptr<Code> code_ = std::make_shared<Code>();  // shared with what `bind` returns
  std::vector<Shared> parameters_;
  bool finished_ = false;
};

}  // namespace jumpfilter
