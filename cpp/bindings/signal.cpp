#include "jumpfilter/reaction/in_lanes.hpp"
#include "jumpfilter/reaction/sparse.hpp"
#include "jumpfilter/signal/simulate.hpp"
#include "timeline.hpp"

namespace jumpfilter::bindings {
namespace {

using Part = std::shared_ptr<Function>;

Signal make_signal(Part initial, Part flow, Part rate, Part jump, double warm_up,
                   bool multiplicative, std::vector<double> decay, int hidden, bool guided,
                   Names names, std::shared_ptr<ReactionSimulator> reactions, Part step, double dt,
                   int origin, Part reset, bool jumps_last, Part spending, bool checks_late) {
  const auto start = multiplicative  ? Signal::Start::multiplicative
                     : decay.empty() ? Signal::Start::general
                                     : Signal::Start::additive;
  return {initial,
          flow,
          rate,
          jump,
          warm_up,
          start,
          std::move(decay),
          hidden,
          guided,
          std::move(names),
          reactions,
          {step, dt, origin},
          reset,
          false,
          jumps_last,
          spending,
          checks_late};
}

py::tuple simulate(const Signal& signal, const Timelines& timelines, std::size_t paths,
                   double max_step, py::function require_room, int block_size, const Key& key,
                   int threads, py::object progress, bool logs_jumps) {
  check_block_size(block_size);
  const Timeline& timeline = timelines.each.at(0);
  Doubles values({paths, timeline.reports.size, std::size_t(signal.dimension())});
  double* data = values.mutable_data();
  Monitor monitor(watcher(progress));
  JumpBudget budget(
      [&](double jumps) { with_gil([&] { call_python(require_room, py::float_(jumps)); }); });
  Simulator simulator(signal, timeline, paths, max_step, block_size, key, budget);
  simulator.logs_jumps = logs_jumps;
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
  py::class_<SparseReaction>(module, "SparseReaction", py::module_local())
      .def(py::init<std::vector<int>, Part, Part, std::vector<std::pair<int, double>>,
                    std::vector<int>>(),
           "reactants"_a, "bound"_a, "exact"_a, "changes"_a, "dependents"_a);
  py::class_<ReactionSimulator, std::shared_ptr<ReactionSimulator>>(module, "ReactionSimulator",
                                                                    py::module_local());
  py::class_<SparseReactions, ReactionSimulator, std::shared_ptr<SparseReactions>>(
      module, "SparseReactions", py::module_local())
      .def(py::init<int, Part, Part, std::vector<SparseReaction>>(), "species"_a, "range"_a,
           "constants"_a, "each"_a);
  py::class_<ReactionsInLanes, ReactionSimulator, std::shared_ptr<ReactionsInLanes>>(
      module, "ReactionsInLanes", py::module_local())
      .def(py::init<int, Part, Part, std::shared_ptr<SparseReactions>, int>(), "species"_a,
           "range"_a, "round"_a, "singly"_a, "few"_a);
  py::class_<Signal>(module, "Signal", py::module_local())
      .def(py::init(&make_signal), "initial"_a.none(false), "flow"_a.none(false), "rate"_a,
           "jump"_a, "warm_up"_a, "multiplicative"_a, "decay"_a, "hidden"_a, "guided"_a, "names"_a,
           "reactions"_a, "step"_a, "dt"_a, "origin"_a, "reset"_a, "jumps_last"_a, "spending"_a,
           "checks_late"_a)
      .def("simulate", &simulate, "timeline"_a, "paths"_a, "max_step"_a, "require_room"_a,
           "block_size"_a, "key"_a, "threads"_a, "progress"_a, "logs_jumps"_a);
}

}  // namespace jumpfilter::bindings
