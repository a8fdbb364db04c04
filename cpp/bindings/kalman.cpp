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

void add_sensor(KalmanModel& model, int values, std::optional<Doubles> matrix,
                std::optional<Doubles> noise, int first_integral, std::vector<int> reset) {
  KalmanChannel& channel = model.channels.emplace_back();
  channel.values = values;
  channel.first_integral = first_integral;
  channel.reset = std::move(reset);
  if (!matrix) return;
  channel.matrix = to_matrix(*matrix, values, model.size());
  channel.noise = to_matrix(noise.value(), values, values);
}

template <int N>
std::vector<Outcome> run(const KalmanModel& model, const Timelines& timelines, const Report& report,
                         const std::vector<Field>& innovations, bool reset,
                         const std::optional<Smoothing>& smoothing, SavedState* saved, Team& team) {
  return filter_records<KalmanFilter<N>>(
      model, reset, timelines.each, report, team,
      [&](KalmanFilter<N>& one, std::size_t r) {
        if (smoothing) one.keep_steps();
        one.start(timelines.each[r].start, timelines.rows_of(r, innovations));
        SavedState::resume(saved, one);
      },
      [&](KalmanFilter<N>& one, std::size_t r, [[maybe_unused]] const Report& own) {
        SavedState::keep(saved, one);
        if (!smoothing) return;
        [[maybe_unused]] Stream stream = smoothing->stream(r);
        if constexpr (N == Eigen::Dynamic) one.smooth(own, stream);
      });
}

// `innovations` is empty, or has an array to fill for each channel.
py::tuple filter_kalman(const KalmanModel& model, const Timelines& timelines,
                        std::vector<Doubles> innovations, bool reset,
                        std::optional<Smoothing> smoothing, SavedState* saved, int threads,
                        py::object progress) {
  OwnedReport report(timelines.reports);
  report.mean = report.field("mean", model.dimension);
  report.cov = report.field("cov", model.dimension * model.dimension);
  std::vector<Field> fields;
  for (Doubles& array : innovations) fields.push_back(writable(array));
  if (smoothing) report.draws = report.field("paths", smoothing->paths * model.dimension);
  const int n = smoothing ? Eigen::Dynamic : model.size();
  const auto sized = n == 1 ? run<1> : n == 2 ? run<2> : n == 4 ? run<4> : run<Eigen::Dynamic>;
  return run_records(report, threads, progress, [&](Team& team) {
    return sized(model, timelines, report, fields, reset, smoothing, saved, team);
  });
}

// For small chunks of one channel of samples, with none of the set-up of a call. It is not for
// several threads at once, so it keeps the GIL.
class Session {
 public:
  Session(const KalmanModel& model, const Doubles& offsets)
      : model_(model), offsets_(offsets.data(), offsets.data() + offsets.size()) {
    const int n = model.size();
    advance_ = n == 1   ? sized<1>()
               : n == 2 ? sized<2>()
               : n == 4 ? sized<4>()
                        : sized<Eigen::Dynamic>();
  }

  // Returns the new state, then by rows the logliks, the means, the covariances and the
  // innovations, in one array. Returns None if the data is impossible or of another width.
  py::object update(const Doubles& state, double time, const Doubles& times,
                    const Doubles& values) {
    const std::size_t rows = times.size(), k = offsets_.size(), d = model_.dimension;
    if (std::size_t(values.size()) != rows * k) return py::none();
    values_.resize(rows * k);
    for (std::size_t i = 0; i < values_.size(); ++i)
      values_[i] = values.data()[i] - offsets_[i % k];
    const Times own{times.data(), rows};
    timeline_.records.assign(1, {time, own.data[rows - 1], own, values_.data(), int(k)});
    timeline_.reports = own, timeline_.start = time, timeline_.end = own.data[rows - 1];
    py::array_t<double> out(state.size() + rows * (1 + d + d * d + k + k * k));
    Report report;
    report.loglik = {out.mutable_data() + state.size(), 1};
    report.mean = {report.loglik[rows], d};
    report.cov = {report.mean[rows], d * d};
    return advance_(state, report, out.mutable_data()) ? py::object(out) : py::none();
  }

 private:
  using Advance = std::function<bool(const Doubles&, const Report&, double*)>;

  template <int N>
  Advance sized() {
    return [this, one = std::make_shared<KalmanFilter<N>>(model_, false, monitor_)](
               const Doubles& state, const Report& report, double* after) {
      const std::size_t k = offsets_.size();
      one->start(timeline_.start, {{report.cov[timeline_.reports.size], k + k * k}});
      load(state, [&](Archive& from) { one->transfer(from); });
      one->advance(timeline_, report);
      saver_.saved.clear();
      one->transfer(saver_);
      std::copy(saver_.saved.begin(), saver_.saved.end(), after);
      return one->impossible().empty();
    };
  }

  const KalmanModel model_;
  const std::vector<double> offsets_;
  Monitor monitor_;
  Timeline timeline_;
  std::vector<double> values_;
  Archive saver_;
  Advance advance_;
};

}  // namespace

void bind_kalman(py::module_& module) {
  module.attr("KALMAN_SIZES") = py::make_tuple(1, 2, 4);  // that `run` is specialised for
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
      .def("add_channel", &add_sensor, "values"_a, "matrix"_a, "noise"_a, "first_integral"_a,
           "reset"_a)
      .def("filter", &filter_kalman, "timelines"_a, "innovations"_a, "reset"_a, "smoothing"_a,
           "saved"_a, "threads"_a, "progress"_a);
  py::class_<Session>(module, "KalmanSession", py::module_local())
      .def(py::init<const KalmanModel&, const Doubles&>(), "model"_a, "offsets"_a)
      .def("update", &Session::update);

  module.def(
      "transition",
      [](const Doubles& drift, const Doubles& noise,
         const Doubles& offset) -> std::shared_ptr<Routine> {
        return std::make_shared<TransitionRoutine>(to_dynamics(drift, noise, offset));
      },
      "drift"_a, "noise"_a, "offset"_a);
}

}  // namespace jumpfilter::bindings
