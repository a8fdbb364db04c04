#include "common.hpp"
#include "jumpfilter/formula/evaluate.hpp"
#include "jumpfilter/formula/program.hpp"

namespace jumpfilter::bindings {
namespace {

// Calls a Python function from an (inputs, n) array to an (outputs, n) array.
class Callback final : public Routine {
 public:
  Callback(py::object function, int inputs, int outputs)
      : Routine(inputs, outputs), function_(std::move(function)) {}

  void operator()(const Column* in, double* const* out, int n) const override {
    with_gil([&] { call(in, out, n); });
  }

  bool needs_large_batches() const override { return true; }

 private:
  void call(const Column* in, double* const* out, int n) const {
    Doubles arguments({inputs, n});
    double* cell = arguments.mutable_data();
    for (int k = 0; k < inputs; ++k)
      for (int i = 0; i < n; ++i) *cell++ = in[k][i];
    const auto results = py::cast<Doubles>(call_python(function_, arguments));
    if (results.ndim() != 2 || results.shape(0) != outputs || results.shape(1) != n)
      throw py::value_error("a callback returned an array of the wrong shape");
    for (int k = 0; k < outputs; ++k) std::copy_n(results.data(k, 0), n, out[k]);
  }

  py::object function_;
};

Doubles evaluate_arrays(const Program& program, const std::vector<Doubles>& inputs, int dimension,
                        py::ssize_t n, int block_size, const Key& key, const Names& names) {
  check_block_size(block_size);
  if (dimension < 0 || int(inputs.size()) <= dimension) throw py::value_error("too few inputs");
  std::vector<Array> arrays;
  for (const Doubles& input : inputs) {
    if (input.size() != 1 && input.size() != n) throw py::value_error("inputs differ in length");
    arrays.push_back({input.data(), std::size_t(input.size())});
  }
  Doubles out({py::ssize_t(program.outputs()), n});
  double* data = out.mutable_data();
  Monitor monitor(watcher(Py_None));
  {
    const ReleasedGil released;
    evaluate(program, arrays, dimension, n, block_size, key, monitor, data, names);
  }
  return out;
}

std::shared_ptr<Program> bind(std::shared_ptr<Program> program, const Doubles& values) {
  if (!program->has_parameters()) return program;
  return std::make_shared<Program>(program->bind(values.data(), values.size()));
}

// The outputs of a program that reads its parameters alone. It is too quick to release the GIL.
Doubles numbers(const Program& program, const Doubles& values) {
  Doubles out(program.outputs());
  const double time = 0;
  Monitor monitor;
  evaluate(program.bind(values.data(), values.size()), {{&time, 1}}, 0, 1, group, {}, monitor,
           out.mutable_data());
  return out;
}

}  // namespace

void bind_formula(py::module_& module) {
  py::class_<Function, std::shared_ptr<Function>>(module, "Function", py::module_local());
  py::class_<Routine, std::shared_ptr<Routine>>(module, "Routine", py::module_local());
  py::class_<Program, Function, std::shared_ptr<Program>>(module, "Program", py::module_local())
      .def(py::init<int>(), "inputs"_a)
      .def("apply", &Program::apply, "name"_a, "operands"_a)
      .def("require", &Program::require, "value"_a, "low"_a, "high"_a, "subject"_a, "advice"_a)
      .def(
          "look_up",
          [](Program& self, const Doubles& points, const Doubles& values, bool linear,
             int operand) {
            const auto copy = [](const Doubles& a) {
              return std::vector<double>(a.data(), a.data() + a.size());
            };
            return self.call(std::make_shared<LookupTable>(copy(points), copy(values), linear),
                             {operand});
          },
          "points"_a, "values"_a, "linear"_a, "operand"_a)
      .def(
          "call",
          [](Program& self, py::object function, std::vector<int> operands, int outputs) {
            auto callback = std::make_shared<Callback>(function, int(operands.size()), outputs);
            return self.call(callback, operands);
          },
          "function"_a, "operands"_a, "outputs"_a)
      .def(
          "run",
          [](Program& self, std::shared_ptr<Routine> routine, std::vector<int> operands) {
            return self.call(routine, operands);
          },
          "routine"_a.none(false), "operands"_a)
      .def("overwrite_state", &Program::overwrite_state, "values"_a, "checked"_a, "early"_a)
      .def("finish", &Program::finish, "outputs"_a)
      .def("evaluate", &evaluate_arrays, "inputs"_a, "dimension"_a, "n"_a, "block_size"_a, "key"_a,
           "names"_a)
      .def("parameter", &Program::parameter, "index"_a)
      .def("bind", &bind, "values"_a)
      .def("numbers", &numbers, "values"_a);
}

}  // namespace jumpfilter::bindings
