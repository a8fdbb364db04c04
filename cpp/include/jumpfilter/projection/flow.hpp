// Solves the forward equation by uniformisation, on a set that grows wherever mass reaches its
// frontier. All terms are sums of non-negative numbers, so small masses keep their accuracy.
#pragma once

#include "jumpfilter/projection/law.hpp"

namespace jumpfilter {

class ProjectedFlow {
 public:
  ProjectedFlow(const ProjectionModel& model, StateEvaluator& evaluate)
      : generator(model, evaluate), poller_(evaluate.workspace.poller) {}

  void begin(const ProjectionLimits& limits, double end) {
    limits_ = limits, end_ = end, headroom_ = 1.2, work = 0;
    generator.clear();
  }

  void earn_row() { limits_.work += limits_.per_row; }

  // Moves the law on by no more than the duration, and returns how far.
  double step(ProjectedLaw& law, double time, double duration, ProjectionSmoother* smoother) {
    if (law.prune(smoother)) generator.clear();
    generator.cover(law.states);
    const double before = generator.fastest;
    if (before == 0) return duration;
    const std::vector<double> start = smoother ? law.plain_masses() : std::vector<double>();
    for (double speed = headroom_ * before;; speed = 1.25 * generator.fastest) {
      const double length = duration / std::ceil(duration * speed / most_ticks);
      require_affordable(law, time, length, speed);
      if (!sum_series(law, time, speed, length)) continue;
      // The next step may need as much more speed as this one did.
      headroom_ = std::clamp(std::pow(generator.fastest / before, 1.2), 1.02, 1.5);
      if (smoother) smoother->note_flow(start, generator.transitions, 1 / speed, weights_);
      law.masses.swap(sum_);
      law.normalize();
      return length;
    }
  }

  ProjectedGenerator generator;
  double work = 0;  // since it began

 private:
  static constexpr double most_ticks = 400;  // in one step, whose first weight is exp(-this)

  // The cost may fall later, so only a part of what it comes to by the end is counted.
  void require_affordable(const ProjectedLaw& law, double time, double length, double speed) {
    double events = 0;
    for (std::size_t i = 0; i < law.masses.size(); ++i)
      events += law.masses[i][0] * generator.transitions.exits[i];
    const double excess = 1.4 * speed * work_of_a_term() - limits_.per_event * events;
    limits_.work += limits_.per_event * events * length;
    if (!(0.3 * excess * (end_ - time) < limits_.work))
      throw TooManyStates("by t = " + to_text(time) + " it has " + to_text(law.states.size()) +
                          " states and rates of up to " + to_text(generator.fastest) +
                          ", which would take too long");
  }

  double work_of_a_term() const {
    return double(generator.transitions.size()) * (generator.transitions.reactions + 2) + 100;
  }

  // Returns false if it has met a state that is left faster than `speed`.
  bool sum_series(ProjectedLaw& law, double time, double speed, double length) {
    const double ticks = speed * length;
    weights_.assign(1, std::exp(-ticks));
    term_ = law.masses, term_.resize(law.states.size()), sum_ = term_;
    for (TwoMasses& mass : sum_) mass *= weights_[0];
    double mass = 1, total = weights_[0], dropped = 0;
    for (double k = 1;; ++k) {
      const double weight = weights_.back() * ticks / k;
      const double rest =
          k > ticks ? std::min(1.0, weight * (k + 1) / (k + 1 - ticks)) : 1;  // of the weights
      // What the result will come to: where events take mass, far less than what it began with.
      const double scale = std::max(total, mass * rest);
      if (rest * mass <= law.floor() * total) {
        law.dropped += dropped + rest * mass / total;
        return true;
      }
      dropped += grow(law, time, law.floor() * scale / rest) * rest / scale;
      if (generator.fastest > speed) return false;
      mass =
          generator.transitions.advance(term_.data(), next_.data(), sum_.data(), 1 / speed, weight);
      term_.swap(next_), weights_.push_back(weight), total += weight * mass;
      limits_.work -= work_of_a_term(), work += work_of_a_term();
      poller_.spend((long long)work_of_a_term() / 2);
    }
  }

  // Expands the frontier where it has more mass than `least`. Returns the mass on the rest of it.
  double grow(ProjectedLaw& law, double time, double least) {
    std::size_t kept = 0;
    double rest = 0;
    for (const int index : generator.frontier) {
      if (term_[index][0] > least)
        generator.expand(law.states, index);
      else
        generator.frontier[kept++] = index, rest += term_[index][0];
      if (std::size_t(law.states.size()) > limits_.states)
        throw TooManyStates("over " + to_text(double(limits_.states)) +
                            " states carry mass soon after t = " + to_text(time));
    }
    generator.frontier.resize(kept);
    generator.cover(law.states);
    for (auto* own : {&term_, &next_, &sum_}) own->resize(law.states.size());
    return rest;
  }

  Poller& poller_;
  ProjectionLimits limits_;  // its work is what is left
  double end_ = 0, headroom_ = 1;
  std::vector<TwoMasses> term_, next_, sum_;
  std::vector<double> weights_;
};

}  // namespace jumpfilter
