#include "jumpfilter/dead_time/smoother.hpp"
#include "matrix.hpp"
#include "report.hpp"
#include "timeline.hpp"

namespace jumpfilter::bindings {
namespace {

using InitialLaw = std::optional<Doubles>;  // on all states, or none for the stationary regime

const double* data_of(const InitialLaw& law) { return law ? law->data() : nullptr; }

std::unique_ptr<DeadTimeModel> make_dead_time_model(const Doubles& rates,
                                                    const std::vector<int>& labels,
                                                    double dead_time, int anchor,
                                                    bool with_occupancy,
                                                    const DeadTimeModel* like) {
  const Eigen::MatrixXd matrix = to_matrix(rates, labels.size(), labels.size());
  Monitor monitor(watcher(Py_None));
  Poller poller(monitor);
  const ReleasedGil released;
  return std::make_unique<DeadTimeModel>(matrix, labels, dead_time, anchor, with_occupancy, like,
                                         poller);
}

// Each record has a gap, and takes its initial law from `initials` by its choice.
struct DeadTimeRecords {
  const Timelines& timelines;
  std::vector<int> codes;
  std::vector<InitialLaw> initials;
  Indices choices;
  Doubles gaps;

  void start(DeadTimeFilter& filter, std::size_t r) const {
    filter.start({data_of(initials[choices.data()[r]]), gaps.data()[r]}, codes.data());
  }
};

py::tuple filter_dead_time(const DeadTimeModel& model, const DeadTimeRecords& records,
                           std::optional<Smoothing> smoothing, SavedState* saved, int threads,
                           py::object progress) {
  OwnedReport report(records.timelines.reports);
  report.intensity = report.field("intensity", 2);
  report.probs = report.field("probs", model.size());
  if (smoothing) report.draws = report.field("paths", smoothing->paths);
  if (smoothing && smoothing->decodes) report.decoded = report.field("decoded", 1);
  return run_records(report, threads, progress, [&](Team& team) {
    return filter_records<DeadTimeFilter>(
        model, false, records.timelines.each, report, team,
        [&](DeadTimeFilter& one, std::size_t r) {
          if (smoothing) one.history = DeadTimeFilter::History{};
          records.start(one, r);
          SavedState::resume(saved, one);
        },
        [&](DeadTimeFilter& one, std::size_t r, const Report& own) {
          SavedState::keep(saved, one);
          if (smoothing) smooth(model, one, own, smoothing->stream(r));
        });
  });
}

// The loglik, which is -inf if the score is of no use.
double add_records(DeadTimeScore& score, const DeadTimeModel& model,
                   const DeadTimeRecords& records) {
  Monitor monitor(watcher(Py_None));
  const ReleasedGil released;
  DeadTimeFilter filter(model, false, monitor);
  filter.history = DeadTimeFilter::History{};
  double loglik = 0;
  for (std::size_t r = 0; r < records.timelines.each.size() && loglik > -infinity; ++r) {
    records.start(filter, r);
    filter.advance(records.timelines.each[r], {});
    if ((loglik += filter.loglik()) > -infinity) score.add(filter);
  }
  return loglik;
}

// Each root, with the matrix over the label's states by which it enters an apparent dwell's
// density.
py::list components(const DeadTimeModel& model, int label) {
  const ApparentDwell& dwell = model.dwells.at(label);
  py::list found;
  for (const Root& root : dwell.roots) {
    const Eigen::MatrixXcd rates = Roots::times(root.residue, dwell.leaving.rowwise().sum());
    found.append(py::make_tuple(root.value,
                                std::vector<Complex>(rates.data(), rates.data() + rates.size())));
  }
  return found;
}

}  // namespace

void bind_dead_time(py::module_& module) {
  module.attr("TOO_SHORT") = DeadTimeFilter::too_short;
  py::class_<DeadTimeRecords>(module, "DeadTimeRecords", py::module_local())
      .def(
          py::init<const Timelines&, std::vector<int>, std::vector<InitialLaw>, Indices, Doubles>(),
          py::keep_alive<1, 2>());
  py::class_<DeadTimeModel>(module, "DeadTimeModel", py::module_local())
      .def(py::init(&make_dead_time_model))
      .def("filter", &filter_dead_time)
      .def("components", &components)
      .def("entry", [](const DeadTimeModel& model, int label) {
        const Eigen::VectorXd& law = model.entry(label != 0);
        return std::vector<double>(law.begin(), law.end());
      });
  py::class_<DeadTimeScore>(module, "DeadTimeScore", py::module_local())
      .def(py::init<const DeadTimeModel&>(), py::keep_alive<1, 2>())
      .def("add", &add_records)
      .def("change", [](const DeadTimeScore& score, const DeadTimeModel& other,
                        const InitialLaw& before, const InitialLaw& after) {
        return score.change(other, data_of(before), data_of(after));
      });
}

}  // namespace jumpfilter::bindings
