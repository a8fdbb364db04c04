// Gillespie's direct method for a large network, one member at a time. An event updates only the
// propensities that read a species that it has changed, and the next is found through the sums of
// groups of reactions.
#pragma once

#include "jumpfilter/reaction/simulator.hpp"

namespace jumpfilter {

struct SparseReaction {
  std::vector<int> reactants;  // up to two, by whose counts its constant is multiplied
  FunctionPtr bound;           // if set, it takes the place of that product
  FunctionPtr
      exact;  // if it is thinned: the propensity, with the present for the window's beginning
  std::vector<std::pair<int, double>> changes;
  std::vector<int> dependents;  // the reactions whose propensities it changes
};

class SparseReactions final : public ReactionSimulator {
 public:
  // `constants` has an output for each reaction, and reads no species.
  SparseReactions(int species, FunctionPtr range, FunctionPtr constants,
                  std::vector<SparseReaction> reactions)
      : ReactionSimulator(species, std::move(range)),
        constants_(std::move(constants)),
        reactions_(std::move(reactions)) {
    while (std::size_t(1) << 2 * shift_ < reactions_.size()) ++shift_;
    for (const SparseReaction& own : reactions_) {
      const auto place = [&](std::size_t k) {
        return k < own.reactants.size() ? 1 + own.reactants[k] : 0;
      };
      products_.push_back(
          {own.bound ? -1 : place(0), place(1), double(place(1) && place(0) == place(1))});
    }
  }

  // For n members with these places in the batch and these times left, or else from the beginning.
  void finish(ReactionBatch& batch, Window window, const double* places, const double* left,
              int n) const {
    Scratch& own = scratch<Scratch>(batch);
    const std::size_t count = reactions_.size();
    own.constants.resize(count), own.weights.resize(count), own.sums.resize((count >> shift_) + 1);
    Inputs inputs(batch, own.state, batch.dimension, window);
    for (int i = 0, are_shared = 0; i < n; ++i) {
      const int member = places ? int(places[i]) : i;
      for (int k = 0; k < batch.dimension; ++k)
        own.state[k][0] = own.counts[1 + k] = batch.state[k][member];
      if (!are_shared) {
        const Column* found = (*constants_)(inputs, 1, batch.stream, batch.workspace);
        are_shared = std::all_of(found, found + count, [](Column x) { return x.shared; });
        for (std::size_t j = 0; j < count; ++j) own.constants[j] = found[j][0];
      }
      follow(batch, window, inputs, own, member, left ? left[i] : window.length);
      for (int k = 0; k < species_; ++k) batch.state[k][member] = own.counts[1 + k];
    }
  }

 private:
  // Of two entries of `Scratch::counts`, the second less an offset.
  struct Product {
    int first, second;
    double offset;
  };

  struct Scratch : Memo {
    explicit Scratch(const ReactionBatch& batch)
        : state(batch.dimension, 1), counts(batch.dimension + 1, 1.0) {}

    Columns state;               // for the functions
    std::vector<double> counts;  // 1, and then the state
    std::vector<double> constants, weights, sums;
  };

  void advance(ReactionBatch& batch, Window window) const override {
    finish(batch, window, nullptr, nullptr, batch.n);
  }

  void follow(ReactionBatch& batch, Window window, Inputs& inputs, Scratch& own, int member,
              double left) const {
    const double *counts = own.counts.data(), *constants = own.constants.data();
    double *weights = own.weights.data(), *sums = own.sums.data();
    const Product* products = products_.data();
    const int count = int(reactions_.size()), shift = shift_;
    const auto weight = [&](int j) JUMPFILTER_LAMBDA {
      const Product& p = products[j];
      if (p.first < 0)
        return (*reactions_[j].bound)(inputs, 1, batch.stream, batch.workspace)[0][0];
      return constants[j] * counts[p.first] * (counts[p.second] - p.offset);
    };
    for (int j = 0; j < count; ++j) weights[j] = weight(j);
    double total = 0, highest = infinity;
    Watch watch(species_, window);
    for (long long events = 1;; ++events) {
      // The sums follow by differences, so they are made anew before rounding can matter.
      if (total < 1e-4 * highest || events % 1024 == 0) {
        std::fill(own.sums.begin(), own.sums.end(), 0.0);
        for (int j = 0; j < count; ++j) sums[j >> shift] += weights[j];
        highest = total = std::accumulate(own.sums.begin(), own.sums.end(), 0.0);
        batch.workspace.poller.spend(20'000);
      }
      highest = std::max(highest, total);
      if (!((left -= batch.stream.exponential() / std::abs(total)) > 0)) return;
      if (events % Watch::period == 0)
        watch.check(left, [&](int k) { return counts[1 + k]; }, batch.names);
      double pick = batch.stream.uniform() * total;
      int j = 0;
      for (int g = 0; j + (1 << shift) < count && pick >= sums[g]; ++g)
        pick -= sums[g], j += 1 << shift;
      while (j + 1 < count && pick >= weights[j]) pick -= weights[j++];
      const SparseReaction& fired = reactions_[j];
      const double elapsed = window.length - left;
      if (!(pick < (fired.exact ? present(batch, inputs, fired, window, elapsed) : weights[j])))
        continue;
      fire(batch, own, fired, member, elapsed);
      for (const int other : fired.dependents) {
        const double fresh = weight(other), change = fresh - weights[other];
        weights[other] = fresh, sums[other >> shift] += change, total += change;
      }
    }
  }

  static double present(ReactionBatch& batch, Inputs& inputs, const SparseReaction& reaction,
                        Window window, double elapsed) {
    inputs.begin = Shared(std::min(window.begin + elapsed, window.end));
    const double found = (*reaction.exact)(inputs, 1, batch.stream, batch.workspace)[0][0];
    inputs.begin = Shared(window.begin);
    return found;
  }

  static void fire(ReactionBatch& batch, Scratch& own, const SparseReaction& reaction, int member,
                   double elapsed) {
    const int d = batch.dimension;
    double* row = batch.log && !reaction.changes.empty() ? batch.log->add(1) : nullptr;
    if (row)
      row[0] = member, row[1] = batch.elapsed + elapsed, std::copy_n(&own.counts[1], d, row + 2);
    for (const auto& [k, change] : reaction.changes) own.state[k][0] = own.counts[1 + k] += change;
    if (row) std::copy_n(&own.counts[1], d, row + 2 + d);
    if (batch.jumped && !reaction.changes.empty()) batch.jumped[member] = 1;
  }

  FunctionPtr constants_;
  std::vector<SparseReaction> reactions_;
  std::vector<Product> products_;
  int shift_ = 0;  // a group has 2 to this power of reactions
};

}  // namespace jumpfilter
