// The generator of a reaction network on a finite set of states, which can grow at its frontier.
#pragma once

#include "jumpfilter/projection/model.hpp"
#include "jumpfilter/projection/state_set.hpp"

namespace jumpfilter {

// A state's mass, and the part of it whose paths have at some time been close to being dropped.
using TwoMasses = double __attribute__((vector_size(16)));

// Far tails underflow gradually, which would take a hundred times as long as other arithmetic.
class FlushToZero {
#if defined(__SSE2__)
 public:
  FlushToZero() { _mm_setcsr(before_ | 0x8040); }
  ~FlushToZero() { _mm_setcsr(before_); }

 private:
  unsigned before_ = _mm_getcsr();
#endif
};

// By columns: for each state and each reaction, where mass comes from and at what rate.
struct Transitions {
  int reactions = 0;
  std::vector<int> sources;
  std::vector<double> inflows;
  std::vector<double> exits;  // the total rate at which each state loses mass

  int size() const { return int(exits.size()); }

  // One tick of the uniformised chain. `sum` gains the result times `weight`. Returns its mass.
  double advance(const TwoMasses* from, TwoMasses* to, TwoMasses* sum, double tick,
                 double weight) const {
    const auto sized = reactions == 2   ? &Transitions::advance_by<2>
                       : reactions == 3 ? &Transitions::advance_by<3>
                       : reactions == 4 ? &Transitions::advance_by<4>
                                        : &Transitions::advance_by<0>;
    [[maybe_unused]] const FlushToZero flushing;
    return (this->*sized)(from, to, sum, tick, weight);
  }

  // The transpose of that.
  void retreat(const std::vector<double>& later, std::vector<double>& earlier, double tick) const {
    [[maybe_unused]] const FlushToZero flushing;
    for (int i = 0; i < size(); ++i) earlier[i] = (1 - exits[i] * tick) * later[i];
    for (std::size_t i = 0, entry = 0; i < exits.size(); ++i) {
      const double value = tick * later[i];
      for (int j = 0; j < reactions; ++j, ++entry)
        earlier[sources[entry]] += inflows[entry] * value;
    }
  }

 private:
  template <int Reactions>
  __attribute__((noinline)) double advance_by(const TwoMasses* from, TwoMasses* to, TwoMasses* sum,
                                              double tick, double weight) const {
    const int width = Reactions ? Reactions : reactions, n = size();
    const int* source = sources.data();
    const double *inflow = inflows.data(), *exit = exits.data();
    double total = 0;
    for (int i = 0; i < n; ++i, source += width, inflow += width) {
      TwoMasses gained = {};
      for (int j = 0; j < width; ++j) gained += inflow[j] * from[source[j]];
      const TwoMasses next = (1 - exit[i] * tick) * from[i] + tick * gained;
      to[i] = next, sum[i] += weight * next, total += next[0];
    }
    return total;
  }
};

class ProjectedGenerator {
 public:
  // What the rates depend on besides the state.
  struct Mode {
    double time = 0;
    std::vector<double> conditions;
    std::vector<char> running;  // by channel
  };

  ProjectedGenerator(const ProjectionModel& model, StateEvaluator& evaluate)
      : model_(model), evaluate_(evaluate), neighbour_(model.species()) {
    transitions.reactions = model.reactions();
  }

  // For when the states have been numbered anew, or the mode has changed.
  void clear() {
    transitions.sources.clear(), transitions.inflows.clear(), transitions.exits.clear();
    rates_.clear(), frontier.clear(), fastest = 0;
  }

  // Takes in the states that are new to it.
  void cover(const StateSet& states) {
    const int first = transitions.size();
    if (first == states.size()) return;
    find_rates(states, first);
    const std::size_t width = transitions.reactions;
    transitions.sources.resize(rates_.size()), transitions.inflows.resize(rates_.size());
    std::vector<char> is_linked(rates_.size() - first * width);
    for (int i = first; i < states.size(); ++i) {
      for (std::size_t j = 0; j < width; ++j) {
        const int source = states.find(moved(states[i], j, -1));
        transitions.sources[i * width + j] = source < 0 ? i : source;
        transitions.inflows[i * width + j] = source < 0 ? 0 : rates_[source * width + j];
        if (source >= first) is_linked[(source - first) * width + j] = true;
      }
    }
    for (int i = first; i < states.size(); ++i) {
      bool is_open = false;
      for (std::size_t j = 0; j < width; ++j) {
        if (is_linked[(i - first) * width + j] || rates_[i * width + j] == 0) continue;
        const int target = states.find(moved(states[i], j, 1));
        is_open |= target < 0;
        if (target < 0) continue;
        transitions.sources[target * width + j] = i;
        transitions.inflows[target * width + j] = rates_[i * width + j];
      }
      if (is_open) frontier.push_back(i);
    }
    evaluate_.workspace.poller.spend(40LL * (states.size() - first) * (width + 1));
  }

  // Adds the states to which reactions lead from this one. `cover` must follow.
  void expand(StateSet& states, int index) {
    const std::size_t width = transitions.reactions;
    for (std::size_t j = 0; j < width; ++j)
      if (rates_[index * width + j] > 0) states.add(moved(states[index], j, 1));
  }

  const double* moved(const double* state, std::size_t reaction, double direction) {
    const std::vector<double>& change = model_.changes[reaction];
    for (std::size_t k = 0; k < change.size(); ++k)
      neighbour_[k] = state[k] + direction * change[k];
    return neighbour_.data();
  }

  Mode mode;
  Transitions transitions;
  std::vector<int> frontier;  // the states from which a reaction may lead out of the set
  double fastest = 0;         // of the exits

 private:
  void find_rates(const StateSet& states, int first) {
    std::vector<double>& exits = transitions.exits;
    evaluate_(*model_.rates, mode.time, states.counts(), first, mode.conditions,
              [&](int, const Column* found, int i) {
                for (int j = 0; j < transitions.reactions; ++j) rates_.push_back(found[j][i]);
                exits.push_back(found[transitions.reactions][i]);
              });
    for (std::size_t c = 0; c < mode.running.size(); ++c) {
      if (!mode.running[c]) continue;
      const Function& events = *model_.channels[c].intensity;
      evaluate_(events, mode.time, states.counts(), first, {},
                [&](int index, const Column* found, int i) {
                  for (int k = 0; k < events.outputs(); ++k) exits[index] += found[k][i];
                });
    }
    fastest = std::max(fastest, *std::max_element(exits.begin() + first, exits.end()));
  }

  const ProjectionModel& model_;
  StateEvaluator& evaluate_;
  std::vector<double> rates_;  // by state and reaction
  std::vector<double> neighbour_;
};

}  // namespace jumpfilter
