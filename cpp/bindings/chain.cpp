#include "jumpfilter/chain/filter.hpp"
#include "jumpfilter/chain/score.hpp"
#include "jumpfilter/chain/smoother.hpp"
#include "jumpfilter/chain/stationary.hpp"
#include "matrix.hpp"
#include "report.hpp"
#include "timeline.hpp"

namespace jumpfilter::bindings {
namespace {

using Kind = ChainChannel::Kind;

ChainModel make_chain_model(const Indices& starts, const Indices& columns, const Doubles& rates) {
  ChainModel model;
  model.rates.starts.assign(starts.data(), starts.data() + starts.size());
  model.rates.columns.assign(columns.data(), columns.data() + columns.size());
  model.rates.values.assign(rates.data(), rates.data() + rates.size());
  return model;
}

void add_labels(ChainModel& model, const Indices& labels, int count, std::vector<int> codes) {
  ChainChannel& channel = model.channels.emplace_back();
  channel.kind = Kind::labels;
  channel.labels.assign(labels.data(), labels.data() + labels.size());
  channel.label_count = count;
  channel.codes = std::move(codes);
}

void add_factors(ChainModel& model, std::shared_ptr<Function> factor,
                 std::shared_ptr<Function> rates, bool reads_time, bool early) {
  const Kind kind = !factor ? Kind::counts : early ? Kind::early_factors : Kind::factors;
  model.channels.push_back({kind, factor, rates, reads_time, {}, {}, 0});
  if (rates) model.channels.back().kinds = rates->outputs() / (model.varying ? model.size() : 1);
}

// `initials` has a law in each row, and `choices` says which one each record starts from.
py::tuple filter_chain(const ChainModel& model, const Timelines& timelines, const Doubles& initials,
                       const Indices& choices, bool reset, std::optional<Smoothing> smoothing,
                       SavedState* saved, int threads, py::object progress) {
  OwnedReport report(timelines.reports);
  std::size_t intensities = 0;
  for (const ChainChannel& channel : model.channels) intensities += channel.intensities();
  report.intensity = report.field("intensity", intensities);
  report.probs = report.field("probs", model.size());
  if (smoothing) report.draws = report.field("paths", smoothing->paths);
  if (smoothing && smoothing->decodes) report.decoded = report.field("decoded", 1);
  return run_records(report, threads, progress, [&](Team& team) {
    return filter_records<ChainFilter>(
        model, reset, timelines.each, report, team,
        [&](ChainFilter& one, std::size_t r) {
          if (smoothing) one.keep_tapes();
          one.start(initials.data() + choices.data()[r] * model.size(), timelines.each[r].start);
          SavedState::resume(saved, one);
        },
        [&](ChainFilter& one, std::size_t r, const Report& own) {
          SavedState::keep(saved, one);
          if (!smoothing) return;
          ChainSmoother smoother(one.tape(), one.poller());
          Stream stream = smoothing->stream(r);
          smoother.smooth(one.entries(), own);
          smoother.draw(own, stream);
          if (smoothing->decodes) smoother.decode(own.decoded);
        });
  });
}

// The logliks and their derivatives, as in `Score`, or None if there are none. `shares` has zeros
// to add to: for each channel, a row for each datum.
py::object score(const ChainModel& model, const Timelines& timelines, const Doubles& initials,
                 const Indices& choices, std::vector<Doubles> shares) {
  const std::size_t n = model.size(), records = timelines.each.size();
  std::vector<double> logliks(records), by_initial(records * n);
  std::vector<Field> fields;
  for (Doubles& array : shares) fields.push_back(writable(array));
  Score score(model);
  const std::vector<Record>& first = timelines.each.at(0).records;
  score.inputs = first.size() > model.channels.size() ? first.back().width : 0;
  Monitor monitor(watcher(Py_None));
  const bool worked = [&] {
    const ReleasedGil released;
    ChainFilter filter(model, false, monitor);
    filter.keep_tapes();
    for (std::size_t r = 0; r < records; ++r) {
      const Timeline& timeline = timelines.each[r];
      filter.start(initials.data() + choices.data()[r] * n, timeline.start);
      filter.advance(timeline, {});
      logliks[r] = filter.loglik();
      if (!filter.impossible().empty() ||
          !score.add(filter.tape(), filter.entries(), &by_initial[r * n],
                     timelines.rows_of(r, fields), filter.poller()))
        return false;
      if (filter.has_retired_modes() || r + 1 == records) score.collect();
    }
    return true;
  }();
  if (!worked) return py::none();
  return py::make_tuple(to_array(std::move(logliks)), to_array(std::move(score.rates)),
                        to_array(std::move(by_initial)), score.event_rates,
                        to_array(std::move(score.readings)));
}

py::array_t<double> stationary(const Doubles& rates) {
  Eigen::MatrixXd matrix = to_matrix(rates, rates.shape(0), rates.shape(0));
  Monitor monitor(watcher(Py_None));
  Poller poller(monitor);
  std::vector<double> law;
  {
    const ReleasedGil released;
    law = stationary_law(std::move(matrix), poller);
  }
  return to_array(std::move(law));
}

}  // namespace

void bind_chain(py::module_& module) {
  module.attr("STAYS") = ChainChannel::stays;
  module.attr("LEAVES") = ChainChannel::leaves;
  module.attr("AT_ONCE") = int(ChainChannel::at_once);
  module.attr("WITHHOLD") = int(ChainChannel::withhold);
  module.attr("RELEASE") = int(ChainChannel::release);
  py::class_<ChainModel>(module, "ChainModel", py::module_local())
      .def(py::init(&make_chain_model), "starts"_a, "columns"_a, "rates"_a)
      .def(
          "vary",
          [](ChainModel& self, std::shared_ptr<Function> rates, bool is_smooth) {
            self.varying = rates, self.is_smooth = is_smooth;
          },
          "rates"_a.none(false), "is_smooth"_a)
      .def("add_labels", &add_labels, "labels"_a, "count"_a, "codes"_a)
      .def("add_factors", &add_factors, "factor"_a, "rates"_a, "reads_time"_a, "early"_a)
      .def("filter", &filter_chain, "timelines"_a, "initials"_a, "choices"_a, "reset"_a,
           "smoothing"_a, "saved"_a, "threads"_a, "progress"_a)
      .def("score", &score, "timelines"_a, "initials"_a, "choices"_a, "shares"_a);
  module.def("stationary_law", &stationary, "rates"_a);
}

}  // namespace jumpfilter::bindings
