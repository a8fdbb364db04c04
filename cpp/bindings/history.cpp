#include "common.hpp"
#include "jumpfilter/history/simulate.hpp"

namespace jumpfilter::bindings {
namespace {

using Part = std::shared_ptr<Function>;
using Sum = std::shared_ptr<HistoryRoutine>;

Sum make_sum(Part kernel, bool decays, const std::vector<double>& parameters, const Doubles& times,
             const Doubles& rows) {
  if (rows.ndim() != 2 || rows.shape(0) != times.size() || (decays && parameters.empty()))
    throw py::value_error("each event needs a row, and a decay its rate");
  auto own =
      std::make_shared<HistoryRoutine>(kernel, int(rows.shape(1)), decays, int(parameters.size()));
  own->sum.add(times.data(), rows.data(), times.size());
  own->sum.set_parameters(parameters);
  return own;
}

// `states` is (paths, times, components). Returns the events of the last path, end to end, and if
// `with_rates` the rates of each path at each time.
py::tuple excite(const ExcitedEvents& model, const Doubles& times, const Doubles& states,
                 const std::vector<double>& recent, bool with_rates, const Key& key) {
  if (states.ndim() != 3 || states.shape(1) != times.size() || times.size() == 0)
    throw py::value_error("each path needs a state at each time");
  const py::ssize_t paths = states.shape(0), size = times.size(), kinds = model.rates->outputs();
  Doubles rates({with_rates ? paths : 0, size, kinds});
  double* out = rates.mutable_data();
  std::vector<double> events;
  Monitor monitor(watcher(Py_None));
  {
    const ReleasedGil released;
    EventSimulator simulator(model, monitor);
    for (py::ssize_t p = 0; p < paths; ++p) {
      Stream stream(key, p);
      const HeldPath path{{times.data(), std::size_t(size)},
                          states.data() + p * size * states.shape(2),
                          int(states.shape(2))};
      events.clear();
      simulator.run(path, recent, stream, events, with_rates ? out + p * size * kinds : nullptr);
    }
  }
  return py::make_tuple(to_array(std::move(events)), rates);
}

}  // namespace

void bind_history(py::module_& module) {
  py::class_<HistoryRoutine, Routine, Sum>(module, "HistorySum", py::module_local())
      .def(py::init(&make_sum), "kernel"_a.none(false), "decays"_a, "parameters"_a, "times"_a,
           "rows"_a);
  py::class_<ExcitedEvents>(module, "ExcitedEvents", py::module_local())
      .def(py::init<Part, Part, std::vector<Sum>, std::vector<int>, std::vector<double>, double>(),
           "rates"_a.none(false), "describe"_a.none(false), "sums"_a, "kinds"_a, "lags"_a,
           "most_events"_a)
      .def("simulate", &excite, "times"_a, "states"_a, "recent"_a, "with_rates"_a, "key"_a);
}

}  // namespace jumpfilter::bindings
