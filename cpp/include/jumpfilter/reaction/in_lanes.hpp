// Gillespie's direct method for a whole batch at once. In each round, one program takes every
// member to its next event. Those that have reached the end of the window give up their lanes.
#pragma once

#include "jumpfilter/reaction/sparse.hpp"
#include "jumpfilter/simd/compress.hpp"

namespace jumpfilter {

class ReactionsInLanes final : public ReactionSimulator {
 public:
  // `round` overwrites a state that has one more component: the time that is left, or 0 at the end.
  // `singly` may be null. It takes over from the lanes once no more than `few` members are left.
  ReactionsInLanes(int species, FunctionPtr range, FunctionPtr round,
                   std::shared_ptr<const SparseReactions> singly, int few)
      : ReactionSimulator(species, std::move(range)),
        round_(std::move(round)),
        singly_(std::move(singly)),
        few_(singly_ ? few : 0) {}

 private:
  struct Scratch : Memo {
    explicit Scratch(const ReactionBatch& batch)
        : active(batch.dimension + 2, batch.workspace.capacity()),
          before(batch.dimension, batch.workspace.capacity()) {}

    Columns active;  // the state, the time that is left, and the member's place in the batch
    Columns before;
  };

  void advance(ReactionBatch& batch, Window window) const override {
    Scratch& own = scratch<Scratch>(batch);
    Columns& active = own.active;
    const int d = batch.dimension;
    for (int k = 0; k < d; ++k) copy({batch.state[k]}, active[k], batch.n);
    double *left = active[d], *places = active[d + 1];
    std::fill_n(left, padded(batch.n), window.length);
    std::iota(places, places + padded(batch.n), 0.0);
    const Inputs inputs(batch, active, d + 1, window);
    Watch watch(species_, window);
    int n = batch.n;
    for (long long rounds = 1; n > few_; ++rounds) {
      take_round(batch, window, inputs, active, own.before, n);
      const bool is_due = rounds % Watch::period == 0;
      n = release_finished(batch, active, n, is_due ? 0 : n / 4 + 1);
      if (!is_due || n <= few_) continue;
      watch.check(left[0], [&](int k) { return active[k][0]; }, batch.names);
      if (!singly_ || rounds > Watch::period) continue;
      // An explosion shows much sooner in one member that goes ahead of the others.
      singly_->finish(batch, window, places, left, 1);
      for (int k = 0; k < d; ++k) active[k][0] = batch.state[k][int(places[0])];
      left[0] = 0;
    }
    if (n > 0) singly_->finish(batch, window, places, left, n);
  }

  void take_round(ReactionBatch& batch, Window window, const Inputs& inputs, Columns& active,
                  Columns& before, int n) const {
    const int d = batch.dimension;
    const bool is_noted = batch.log || batch.jumped;
    for (int k = 0; is_noted && k < d; ++k) copy({active[k]}, before[k], n);
    (*round_)(inputs, n, batch.stream, batch.workspace);
    for (int i = 0; is_noted && i < n; ++i) {
      bool has_moved = false;
      for (int k = 0; k < species_; ++k) has_moved |= active[k][i] != before[k][i];
      if (!has_moved) continue;
      if (batch.jumped) batch.jumped[int(active[d + 1][i])] = 1;
      if (!batch.log) continue;
      double* row = batch.log->add(1);
      row[0] = active[d + 1][i], row[1] = batch.elapsed + (window.length - active[d][i]);
      for (int k = 0; k < d; ++k) row[2 + k] = before[k][i], row[2 + d + k] = active[k][i];
    }
  }

  // If at least so many have finished. Returns the number of members that keep their lanes.
  static int release_finished(ReactionBatch& batch, Columns& active, int n, int least) {
    const int d = batch.dimension;
    double* left = active[d];
    const auto going = [=](int i) { return lanes_of(load(left + i) > 0.0) & lanes_before(i, n); };
    const int kept =
        int(sum_over(n, [=](int i) { return select(load(left + i) > 0.0, broadcast(1), Pack{}); }));
    if (n - kept < least) return n;
    // Writing all of them back costs less than a test for each.
    for (int k = 0; k < d; ++k) {
      const double *from = active[k], *places = active[d + 1];
      double* to = batch.state[k];
      for (int i = 0; i < n; ++i) to[int(places[i])] = from[i];
    }
    for (int i = 0, end = 0; i < n; i += lanes) {
      const unsigned bits = going(i);
      for (int k = 0; k < d + 2; ++k) store(active[k] + end, compress(load(active[k] + i), bits));
      end += count_lanes(bits);
    }
    return kept;
  }

  FunctionPtr round_;
  std::shared_ptr<const SparseReactions> singly_;
  int few_;
};

}  // namespace jumpfilter
