#include "jumpfilter/signal/simulate.hpp"
#include "timeline.hpp"

namespace jumpfilter::bindings {
namespace {

using Part = std::shared_ptr<Function>;

Signal make_signal(Part initial, Part flow, Part rate, Part jump, double warm_up,
                   bool multiplicative, std::vector<double> decay, int hidden, bool guided,
                   Names names) {
  const auto start = multiplicative  ? Signal::Start::multiplicative
                     : decay.empty() ? Signal::Start::general
                                     : Signal::Start::additive;
  return {initial,         flow, rate, jump, warm_up, start, std::move(decay), hidden, guided,
          std::move(names)};
}

py::tuple simulate(const Signal& signal, const Timelines& timelines, std::size_t paths,
                   double max_step, py::function require_room, int block_size, const Key& key,
                   int threads, py::object progress) {
  check_block_size(block_size);
  const Timeline& timeline = timelines.each.at(0);
  Doubles values({paths, timeline.reports.size, std::size_t(signal.dimension())});
  double* data = values.mutable_data();
  Monitor monitor(watcher(progress));
  JumpBudget budget(
      [&](double jumps) { with_gil([&] { call_python(require_room, py::float_(jumps)); }); });
  Simulator simulator(signal, timeline, paths, max_step, block_size, key, budget);
  const std::size_t jumps = [&] {
    const ReleasedGil released;
    Team team(threads, monitor);
    return simulator.run(data, team);
  }();
  const std::size_t d = signal.dimension();
  py::array_t<std::int64_t> members(jumps);
  Doubles times(jumps), before({jumps, d}), after({jumps, d});
  simulator.write_jumps(members.mutable_data(), times.mutable_data(), before.mutable_data(),
                        after.mutable_data());
  return py::make_tuple(values, members, times, before, after);
}

}  // namespace

void bind_signal(py::module_& module) {
  module.attr("NO_WEIGHT") = Signal::no_weight;
  py::class_<Signal>(module, "Signal", py::module_local())
      .def(py::init(&make_signal), "initial"_a.none(false), "flow"_a.none(false), "rate"_a,
           "jump"_a, "warm_up"_a, "multiplicative"_a, "decay"_a, "hidden"_a, "guided"_a, "names"_a)
      .def("simulate", &simulate, "timeline"_a, "paths"_a, "max_step"_a, "require_room"_a,
           "block_size"_a, "key"_a, "threads"_a, "progress"_a);
}

}  // namespace jumpfilter::bindings
