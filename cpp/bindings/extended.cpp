#include "jumpfilter/extended/filter.hpp"
#include "matrix.hpp"
#include "report.hpp"
#include "timeline.hpp"

namespace jumpfilter::bindings {
namespace {

using Part = std::shared_ptr<Function>;

// Returns the outcome, and for each record its work and the time of an update that found no mode.
py::tuple filter_extended(const ExtendedModel& model, const Timelines& timelines,
                          std::vector<Doubles> innovations, bool reset,
                          std::optional<Smoothing> smoothing, SavedState* saved, int threads,
                          py::object progress) {
  OwnedReport report(timelines.reports);
  report.mean = report.field("mean", model.dimension);
  report.cov = report.field("cov", model.dimension * model.dimension);
  if (smoothing) report.draws = report.field("paths", smoothing->paths * model.dimension);
  std::vector<Field> fields;
  for (Doubles& array : innovations) fields.push_back(writable(array));
  std::vector<double> work(timelines.each.size()), unsettled(work.size(), NAN);
  const auto begin = [&](ExtendedFilter& one, std::size_t r) {
    one.start(timelines.each[r].start, timelines.rows_of(r, fields), smoothing.has_value());
    SavedState::resume(saved, one);
  };
  const auto end = [&](ExtendedFilter& one, std::size_t r, const Report& own) {
    SavedState::keep(saved, one);
    work[r] = one.work(), unsettled[r] = one.unsettled_time;
    if (!smoothing) return;
    Stream stream = smoothing->stream(r);
    one.smooth(own, stream);
  };
  const py::tuple outcome = run_records(report, threads, progress, [&](Team& team) {
    return filter_records<ExtendedFilter>(model, reset, timelines.each, report, team, begin, end);
  });
  return py::make_tuple(outcome, work, unsettled);
}

}  // namespace

void bind_extended(py::module_& module) {
  py::class_<TrialFunction>(module, "TrialFunction", py::module_local())
      .def(py::init<Part, Part>(), "lenient"_a.none(false), "strict"_a.none(false));
  py::class_<ExtendedChannel>(module, "ExtendedChannel", py::module_local())
      .def(py::init<TrialFunction, int, std::vector<int>, bool, std::vector<int>>(), "update"_a,
           "values"_a, "integrals"_a, "running"_a, "reset"_a);
  py::class_<ExtendedModel>(module, "ExtendedModel", py::module_local())
      .def(py::init([](int dimension, const Doubles& mean, const Doubles& cov,
                       TrialFunction dynamics, std::vector<ExtendedChannel> channels, Names names,
                       double max_step, double most_work) {
             const py::ssize_t n = mean.size();
             return ExtendedModel{dimension,
                                  to_matrix(mean, n, 1),
                                  to_matrix(cov, n, n),
                                  dynamics,
                                  std::move(channels),
                                  std::move(names),
                                  max_step,
                                  most_work};
           }),
           "dimension"_a, "mean"_a, "cov"_a, "dynamics"_a, "channels"_a, "names"_a, "max_step"_a,
           "most_work"_a)
      .def("filter", &filter_extended, "timelines"_a, "innovations"_a, "reset"_a, "smoothing"_a,
           "saved"_a, "threads"_a, "progress"_a);
}

}  // namespace jumpfilter::bindings
