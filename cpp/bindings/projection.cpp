#include "jumpfilter/projection/filter.hpp"
#include "report.hpp"
#include "timeline.hpp"

namespace jumpfilter::bindings {
namespace {

using Part = std::shared_ptr<Function>;

// Returns the outcome, and for each record the bound on its error and its work.
py::tuple filter_network(const ProjectionModel& model, const ProjectionLimits& limits,
                         const Timelines& timelines, std::vector<double> levels, std::size_t sample,
                         Part expected, bool reset, std::optional<Smoothing> smoothing,
                         SavedState* saved, int threads, py::object progress) {
  const std::size_t d = model.species();
  std::size_t intensities = 0;
  for (const auto& channel : model.channels)
    if (channel.intensity) intensities += channel.intensity->outputs();
  OwnedReport report(timelines.reports);
  report.levels = std::move(levels), report.expected = expected;
  report.mean = report.field("mean", d);
  report.cov = report.field("cov", d * d);
  report.quantiles = report.field("quantiles", report.levels.size() * d);
  report.expect = report.field("expect", expected ? expected->outputs() : 0);
  report.intensity = report.field("intensity", intensities);
  report.sample = report.field("sample", sample * d);
  if (smoothing) report.draws = report.field("paths", smoothing->paths * d);
  std::vector<double> errors(timelines.each.size()), work(errors);
  const auto begin = [&](ProjectionFilter& one, std::size_t) {
    one.start(limits, smoothing.has_value());
    SavedState::resume(saved, one);
  };
  const auto end = [&](ProjectionFilter& one, std::size_t r, const Report& own) {
    SavedState::keep(saved, one);
    errors[r] = one.loglik_error(), work[r] = one.work();
    if (!smoothing) return;
    Stream stream = smoothing->stream(r);
    one.smooth(own, stream);
  };
  const py::tuple outcome = run_records(report, threads, progress, [&](Team& team) {
    return filter_records<ProjectionFilter>(model, reset, timelines.each, report, team, begin, end);
  });
  return py::make_tuple(outcome, errors, work);
}

}  // namespace

void bind_projection(py::module_& module) {
  module.attr("PROJECTION_MARK") = ProjectedLaw::saved_mark;
  module.attr("PROJECTION_TOLERANCE") = ProjectionFilter::tolerance;
  py::register_local_exception<TooManyStates>(module, "TooManyStates");
  py::class_<ProjectionLimits>(module, "ProjectionLimits", py::module_local())
      .def(py::init<std::size_t, double, double, double, double>(), "states"_a, "work"_a,
           "per_event"_a, "per_row"_a, "tape"_a);
  py::class_<ProjectionChannel>(module, "ProjectionChannel", py::module_local())
      .def(py::init<Part, Part, bool, std::vector<int>>(), "factor"_a, "intensity"_a, "running"_a,
           "reset"_a);
  py::class_<ProjectionModel>(module, "ProjectionModel", py::module_local())
      .def(py::init<Names, decltype(ProjectionModel::changes), Part, bool, std::vector<double>,
                    std::vector<ProjectionChannel>, decltype(ProjectionModel::initial)>(),
           "names"_a, "changes"_a, "rates"_a, "reads_time"_a, "free"_a, "channels"_a, "initial"_a)
      .def("filter", &filter_network, "limits"_a, "timelines"_a, "levels"_a, "sample"_a,
           "expected"_a, "reset"_a, "smoothing"_a, "saved"_a, "threads"_a, "progress"_a);
}

}  // namespace jumpfilter::bindings
