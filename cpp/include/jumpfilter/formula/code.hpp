// A formula as a flat list of steps. Values are named by number, the inputs first.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "jumpfilter/formula/operations.hpp"
#include "jumpfilter/formula/routine.hpp"

namespace jumpfilter {

struct Code {
  struct Check {
    double low, high;
    std::function<std::string(double value, const std::string& where)> explain;
  };

  // Exactly one of the first four is set.
  struct Step {
    const Operation* operation = nullptr;
    std::shared_ptr<const Routine> routine;
    std::shared_ptr<const Check> check;
    int target = -1;  // an input that the operand is written over
    std::vector<int> operands;
    int result = 0, results = 0;  // the first of them, and how many

    bool is_tiled() const { return !routine && !(operation && !operation->tiled); }
  };

  struct Constant {
    int name;
    Shared value;
  };

  // A constant whose value is given later, so that one program serves all values.
  struct Parameter {
    int name, index;
  };

  int inputs = 0, values = 0, registers = 0;
  std::vector<Constant> constants;
  std::vector<Parameter> parameters;
  std::vector<Step> steps;
  std::vector<int> outputs;
  std::vector<int> read;       // the inputs that any step reads
  std::vector<int> homes;      // by value: its register, or -1
  std::vector<int> last_uses;  // by value: a step, or past them all for an output

  bool is_output(int name) const { return last_uses[name] == int(steps.size()); }
};

}  // namespace jumpfilter
