#include "jumpfilter/grid/filter.hpp"
#include "report.hpp"
#include "timeline.hpp"

namespace jumpfilter::bindings {
namespace {

using Part = std::shared_ptr<Function>;

py::dict to_dict(const GridDiagnostics& diagnostics) {
  const auto pair = [](const Worst& worst) { return py::make_tuple(worst.value, worst.time); };
  return py::dict(
      "points"_a = diagnostics.points, "work"_a = diagnostics.work,
      "longest_step"_a = diagnostics.longest_step, "roughness"_a = pair(diagnostics.roughness),
      "tail_gain"_a = pair(diagnostics.tail_gain), "held_mass"_a = pair(diagnostics.held_mass),
      "step_error"_a = pair(diagnostics.step_error),
      "bin_error"_a = pair({diagnostics.bin_errors, diagnostics.bin_error.time}));
}

py::tuple filter_grid(const GridModel& model, const Timelines& timelines,
                      const GridSettings& settings, std::vector<double> levels,
                      const CheckedFunction& expected, std::size_t cells, bool reset,
                      SavedState* saved, int threads, py::object progress) {
  std::size_t intensities = 0;
  for (const GridChannel& channel : model.channels)
    if (channel.has_intensity) intensities += channel.labels + channel.integrand.outputs();
  OwnedReport report(timelines.reports);
  report.levels = std::move(levels);
  report.mean = report.field("mean", 1);
  report.cov = report.field("cov", 1);
  report.quantiles = report.field("quantiles", report.levels.size());
  report.expect = report.field("expect", expected.outputs());
  report.intensity = report.field("intensity", intensities);
  if (settings.follows_jumps) report.jump_prob = report.field("jump_prob", 1);
  if (cells > 0) report.density = report.field("density", 2 * cells);
  std::vector<GridDiagnostics> diagnostics(timelines.each.size());
  const GridTask task{model, settings, expected};
  const py::tuple outcome = run_records(report, threads, progress, [&](Team& team) {
    return filter_records<GridFilter>(
        task, reset, timelines.each, report, team,
        [&](GridFilter& one, std::size_t r) {
          one.start(diagnostics[r]);
          SavedState::resume(saved, one);
        },
        [&](GridFilter& one, auto&&...) { SavedState::keep(saved, one); });
  });
  py::list listed;
  for (const GridDiagnostics& own : diagnostics) listed.append(to_dict(own));
  return py::make_tuple(outcome, listed);
}

}  // namespace

void bind_grid(py::module_& module) {
  module.attr("ANY_LABEL") = Labels::any;
  py::enum_<CheckedFunction::Timing>(module, "Timing", py::module_local())
      .value("constant", CheckedFunction::Timing::constant)
      .value("in_steps", CheckedFunction::Timing::in_steps)
      .value("continuous", CheckedFunction::Timing::continuous);
  py::class_<CheckedFunction>(module, "CheckedFunction", py::module_local())
      .def(py::init([](Part lenient, decltype(CheckedFunction::explain) explain,
                       CheckedFunction::Timing timing) {
             return CheckedFunction{lenient, std::move(explain), timing};
           }),
           "lenient"_a, "explain"_a, "timing"_a);

  py::class_<GridLaw>(module, "GridLaw", py::module_local())
      .def(py::init<Part, CheckedFunction, bool, bool, bool>(), "split"_a.none(false), "quantile"_a,
           "discrete"_a, "relative"_a, "reads_state"_a);

  py::class_<GridSettings>(module, "GridSettings", py::module_local())
      .def(py::init<std::ptrdiff_t, bool, double, double, double, double, double, bool, bool,
                    bool>(),
           "points"_a, "fill"_a, "low"_a, "high"_a, "depth"_a, "tolerance"_a, "max_step"_a,
           "fixed_steps"_a, "follows_jumps"_a, "smooths"_a);

  py::class_<GridModel>(module, "GridModel", py::module_local())
      .def(py::init([](bool logarithmic, double unit, const GridLaw& initial, double warm_up,
                       double low, double high) {
             GridModel model;
             model.logarithmic = logarithmic, model.unit = unit;
             model.initial = initial, model.warm_up = warm_up;
             model.boundaries[0] = low, model.boundaries[1] = high;
             return model;
           }),
           "logarithmic"_a, "unit"_a, "initial"_a, "warm_up"_a, "low"_a, "high"_a)
      .def(
          "set_flow",
          [](GridModel& self, const CheckedFunction& flow, bool diffuses, bool linear,
             bool invariant) {
            self.flow = flow, self.diffuses = diffuses;
            self.linear = linear, self.invariant = invariant;
          },
          "flow"_a, "diffuses"_a, "linear"_a, "invariant"_a)
      .def(
          "set_jumps",
          [](GridModel& self, const CheckedFunction& rate, bool even_rate, const GridLaw& jump) {
            self.rate = rate, self.even_rate = even_rate, self.jump = jump;
          },
          "rate"_a, "even_rate"_a, "jump"_a)
      .def(
          "set_labels",
          [](GridModel& self, const CheckedFunction& labels) { self.labels = labels; }, "labels"_a)
      .def(
          "set_bins",
          [](GridModel& self, const CheckedFunction& noise,
             std::vector<std::pair<int, int>> products) {
            self.bin_noise = noise, self.integrals = noise.outputs();
            self.products = std::move(products);
          },
          "noise"_a, "products"_a)
      .def(
          "add_channel",
          [](GridModel& self, const CheckedFunction& integrand, bool running, bool has_intensity,
             const CheckedFunction& factor, int first_integral, int label, int labels) {
            self.channels.push_back(
                {integrand, running, has_intensity, factor, first_integral, label, labels});
          },
          "integrand"_a, "running"_a, "has_intensity"_a, "factor"_a, "first_integral"_a, "label"_a,
          "labels"_a)
      .def("filter", &filter_grid, "timelines"_a, "settings"_a, "levels"_a, "expected"_a, "cells"_a,
           "reset"_a, "saved"_a, "threads"_a, "progress"_a);
}

}  // namespace jumpfilter::bindings
