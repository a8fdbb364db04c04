#include "jumpfilter/kalman/filter.hpp"
#include "jumpfilter/kalman/routine.hpp"
#include "matrix.hpp"
#include "report.hpp"
#include "timeline.hpp"

namespace jumpfilter::bindings {
namespace {

LinearDynamics to_dynamics(const Doubles& drift, const Doubles& noise, const Doubles& offset) {
  const py::ssize_t n = offset.size();
  return {to_matrix(drift, n, n), to_matrix(noise, n, n), to_matrix(offset, n, 1)};
}

void add_channel(KalmanModel& model, int values, std::optional<Doubles> matrix,
                 std::optional<Doubles> noise, int first_integral) {
  KalmanChannel& channel = model.channels.emplace_back();
  channel.values = values;
  channel.first_integral = first_integral;
  if (!matrix) return;
  channel.matrix = to_matrix(*matrix, values, model.size());
  channel.noise = to_matrix(noise.value(), values, values);
}

template <int N>
std::vector<Outcome> run(const KalmanModel& model, const Timelines& timelines, const Report& report,
                         const std::vector<Field>& innovations, bool reset, const std::optional<Smoothing>& smoothing, Team& team) {
  return filter_records<KalmanFilter<N>>(
      model, reset, timelines.each, report, team, [&](KalmanFilter<N>& one, std::size_t r) {
        if (smoothing) one.keep_steps();
        one.start(timelines.each[r].start, timelines.rows_of(r, innovations));
      },
      [&]([[maybe_unused]] KalmanFilter<N>& one, std::size_t r, [[maybe_unused]] const Report& own) {
        if (!smoothing) return;
        [[maybe_unused]] Stream stream = smoothing->stream(r);
        if constexpr (N == Eigen::Dynamic) one.smooth(own, stream);
      });
}

// `innovations` is empty, or has an array to fill for each channel.
py::tuple filter(const KalmanModel& model, const Timelines& timelines,
                 std::vector<Doubles> innovations, bool reset, std::optional<Smoothing> smoothing, int threads, py::object progress) {
  OwnedReport report(timelines.reports);
  report.mean = report.field("mean", model.dimension);
  report.cov = report.field("cov", model.dimension * model.dimension);
  std::vector<Field> fields;
  for (Doubles& array : innovations) fields.push_back(writable(array));
  if (smoothing) report.draws = report.field("paths", smoothing->paths * model.dimension);
  const int n = smoothing ? Eigen::Dynamic : model.size();
  const auto sized = n == 1 ? run<1> : n == 2 ? run<2> : n == 4 ? run<4> : run<Eigen::Dynamic>;
  return run_records(report, threads, progress, [&](Team& team) {
    return sized(model, timelines, report, fields, reset, smoothing, team);
  });
}

}  // namespace

void bind_kalman(py::module_& module) {
  py::class_<KalmanModel>(module, "KalmanModel", py::module_local())
      .def(py::init([](int dimension, const Doubles& mean, const Doubles& cov) {
             const py::ssize_t n = mean.size();
             return KalmanModel{dimension, to_matrix(mean, n, 1), to_matrix(cov, n, n), {}, {}};
           }),
           "dimension"_a, "mean"_a, "cov"_a)
      .def(
          "add_regime",
          [](KalmanModel& self, const Doubles& drift, const Doubles& noise, const Doubles& offset) {
            self.regimes.push_back(to_dynamics(drift, noise, offset));
          },
          "drift"_a, "noise"_a, "offset"_a)
      .def("add_channel", &add_channel, "values"_a, "matrix"_a, "noise"_a, "first_integral"_a)
      .def("filter", &filter, "timelines"_a, "innovations"_a, "reset"_a, "smoothing"_a, "threads"_a, "progress"_a);
  module.def(
      "transition",
      [](const Doubles& drift, const Doubles& noise,
         const Doubles& offset) -> std::shared_ptr<Routine> {
        return std::make_shared<TransitionRoutine>(to_dynamics(drift, noise, offset));
      },
      "drift"_a, "noise"_a, "offset"_a);
}

}  // namespace jumpfilter::bindings
