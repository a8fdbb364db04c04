// A law on the states of a reaction network that carry mass, and the linear maps that a filter
// applies to it. A mass below `floor` is dropped. What that loses to later data is unknown, so the
// law also follows the paths that have come within a margin of the floor: they outweigh the dropped
// ones thousands of times, and their share of the likelihood stands as the bound on the error.
#pragma once

#include <optional>

#include "jumpfilter/projection/smoother.hpp"

namespace jumpfilter {

class ProjectedLaw {
 public:
  static constexpr double floors[] = {1e-17, 1e-32, 1e-64, 1e-130, 1e-260};
  static constexpr double saved_mark = -0x1.f5bp900;  // no other filter's state begins with it

  explicit ProjectedLaw(int species) : states(species), resets(species), species_(species) {}

  double floor() const { return floors[depth]; }

  std::vector<double> plain_masses() const {
    std::vector<double> plain(masses.size());
    for (std::size_t i = 0; i < masses.size(); ++i) plain[i] = masses[i][0];
    return plain;
  }

  // The bound on the loglik's error.
  double error() const { return -std::log1p(-std::min(marginal_share + dropped, 1.0)); }

  // The product of the laws of the species, without the states below the floor.
  void start(const ProjectionModel& model, std::size_t most_states) {
    std::vector<double> counts, found{1};
    for (std::size_t k = 0; k < model.initial.size(); ++k) {
      std::vector<double> wider, joint;
      for (std::size_t i = 0; i < found.size(); ++i) {
        for (const auto& [count, mass] : model.initial[k]) {
          if (found[i] * mass < floor()) {
            dropped += found[i] * mass;
            continue;
          }
          if (joint.size() >= most_states)
            throw TooManyStates("the initial law has over " + to_text(double(most_states)) +
                                " states");
          wider.insert(wider.end(), counts.begin() + i * k, counts.begin() + (i + 1) * k);
          wider.push_back(count), joint.push_back(found[i] * mass);
        }
      }
      counts = std::move(wider), found = std::move(joint);
    }
    states = StateSet(species_), masses.clear();
    for (std::size_t i = 0; i < found.size(); ++i)
      states.add(&counts[i * species_]), masses.push_back(TwoMasses{found[i], 0});
    normalize();
  }

  // Returns false, and changes nothing, if no mass would be left. With `next`, the moves lead to
  // it.
  bool apply(const std::vector<StateMove>& moves, StateSet* next, ProjectionSmoother* smoother) {
    std::vector<TwoMasses> after((next ? *next : states).size());
    for (const StateMove& move : moves) after[move.to] += move.factor * masses[move.from];
    if (std::none_of(after.begin(), after.end(), [](TwoMasses x) { return x[0] > 1e-300; }))
      return false;
    if (smoother) smoother->note_moves(plain_masses(), moves);
    masses = std::move(after);
    if (next) states = std::move(*next);
    normalize();
    return true;
  }

  // Returns whether the states were numbered anew. A small set keeps all that a double can hold,
  // so that a mode which the data has ruled out for a while can come back.
  bool prune(ProjectionSmoother* smoother) {
    const double least = masses.size() > 1000 ? floor() : 1e-290;
    const auto is_kept = [=](TwoMasses x) { return x[0] >= least; };
    const std::size_t kept = std::count_if(masses.begin(), masses.end(), is_kept);
    if (10 * kept > 9 * masses.size()) return false;
    StateSet next(species_);
    next.reserve(kept + kept / 2);
    std::vector<StateMove> moves;
    for (int i = 0; i < states.size(); ++i)
      if (is_kept(masses[i]))
        moves.push_back({i, next.add(states[i]), 1});
      else
        dropped += masses[i][0];
    return apply(moves, &next, smoother);
  }

  // Returns whether any was due.
  bool apply_resets(ProjectionSmoother* smoother) {
    if (std::count(resets.begin(), resets.end(), 0) == species_) return false;
    StateSet next(species_);
    std::vector<StateMove> moves;
    std::vector<double> state(species_);
    for (int i = 0; i < states.size(); ++i) {
      for (int k = 0; k < species_; ++k) state[k] = resets[k] ? 0 : states[i][k];
      moves.push_back({i, next.add(state.data()), 1});
    }
    resets.assign(species_, 0);
    return apply(moves, &next, smoother);
  }

  void normalize() {
    TwoMasses total = {};
    for (const TwoMasses& mass : masses) total += mass;
    log_scale += std::log(total[0]);
    const double margin = std::pow(floor(), 0.8), scale = 1 / total[0];
    double marginal = 0;
    for (TwoMasses& mass : masses) {
      mass *= scale;
      if (mass[0] < margin) mass[1] = mass[0];
      marginal += mass[1];
    }
    marginal_share = std::max(marginal_share, marginal);
  }

  // Particles can go on from this too, so Python reads it.
  void transfer(Archive& archive) {
    double mark = saved_mark;
    archive(mark, log_scale, depth, dropped, marginal_share);
    archive.require(mark == saved_mark && 0 <= depth && depth < int(std::size(floors)));
    for (int& own : resets) archive(own);
    masses.resize(archive.length(masses.size()));
    StateSet loaded(species_);
    std::vector<double> row(species_ + 2);
    for (int i = 0; i < int(masses.size()); ++i) {
      if (i < states.size()) std::copy_n(states[i], species_, row.begin());
      row[species_] = masses[i][0], row[species_ + 1] = masses[i][1];
      archive.numbers(row.data(), row.size());
      for (const double value : row) archive.require(0 <= value && value < 1e18);
      archive.require(loaded.add(row.data()) == i);
      masses[i] = TwoMasses{row[species_], row[species_ + 1]};
    }
    archive.require(loaded.size() > 0);
    states = std::move(loaded);
  }

  StateSet states;
  std::vector<TwoMasses> masses;
  std::vector<int> resets;  // by species: whether it goes to 0 as soon as the time moves on
  double log_scale = 0;
  int depth = 0;                           // the index of its floor
  double dropped = 0, marginal_share = 0;  // the sum so far, and the largest

 private:
  int species_;
};

}  // namespace jumpfilter
