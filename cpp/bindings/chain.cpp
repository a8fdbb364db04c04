#include "jumpfilter/chain/filter.hpp"
#include "jumpfilter/chain/stationary.hpp"
#include "matrix.hpp"
#include "report.hpp"
#include "timeline.hpp"

namespace jumpfilter::bindings {
namespace {

using Kind = ChainChannel::Kind;

ChainModel make_model(const Indices& starts, const Indices& columns, const Doubles& rates) {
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
}

// `initials` has a law in each row, and `choices` says which one each record starts from.
py::tuple filter(const ChainModel& model, const Timelines& timelines, const Doubles& initials,
                 const Indices& choices, bool reset, int threads, py::object progress) {
  OwnedReport report(timelines.reports);
  std::size_t intensities = 0;
  for (const ChainChannel& channel : model.channels) intensities += channel.intensities();
  report.intensity = report.field("intensity", intensities);
  report.probs = report.field("probs", model.size());
  return run_records(report, threads, progress, [&](Team& team) {
    return filter_records<ChainFilter>(
        model, reset, timelines.each, report, team, [&](ChainFilter& one, std::size_t r) {
          one.start(initials.data() + choices.data()[r] * model.size(), timelines.each[r].start);
        });
  });
}

py::array_t<double> stationary(const Doubles& rates) {
  Eigen::MatrixXd matrix = to_matrix(rates, rates.shape(0), rates.shape(0));
  Monitor monitor(watcher(Py_None));
  Pacer pacer(monitor);
  std::vector<double> law;
  {
    const py::gil_scoped_release released;
    law = stationary_law(std::move(matrix), pacer);
  }
  return to_array(std::move(law));
}

}  // namespace

void bind_chain(py::module_& module) {
  py::class_<ChainModel>(module, "ChainModel", py::module_local())
      .def(py::init(&make_model), "starts"_a, "columns"_a, "rates"_a)
      .def("add_labels", &add_labels, "labels"_a, "count"_a, "codes"_a)
      .def("add_factors", &add_factors, "factor"_a, "rates"_a, "reads_time"_a, "early"_a)
      .def("filter", &filter, "timelines"_a, "initials"_a, "choices"_a, "reset"_a, "threads"_a,
           "progress"_a);
  module.def("stationary_law", &stationary, "rates"_a);
}

}  // namespace jumpfilter::bindings
