// Moves a batch of states of a reaction network event by event, which is exact for any duration.
// Propensities that change within a step are thinned: events are proposed at an upper bound over a
// window of time, and each is kept with the ratio of the true propensity to that bound.
#pragma once

#include <utility>

#include "jumpfilter/formula/function.hpp"
#include "jumpfilter/signal/jump_log.hpp"

namespace jumpfilter {

// A function that changes abruptly at either end is to be read at `begin` or `end`, just inside.
struct Window {
  double begin, end, length;
};

// What one call moves, and where it notes the events.
struct ReactionBatch {
  Slice state;
  int dimension, n;
  Stream& stream;
  Workspace& workspace;
  const Names& names;
  JumpLog* log = nullptr;
  double* jumped = nullptr;  // if set, it becomes 1 for each member that reacts
  double elapsed = 0;        // before the present window; the times in the log count from there
};

// Each function takes the window's beginning, the state, and then the window's end and length.
class ReactionSimulator {
 public:
  // `range` gives a lower and an upper bound of the total propensity; it is null if that is
  // constant.
  ReactionSimulator(int species, FunctionPtr range) : species_(species), range_(std::move(range)) {}
  virtual ~ReactionSimulator() = default;

  void move(ReactionBatch batch, Window whole) const {
    if (!range_) return advance(batch, whole);
    for (double length = whole.length; batch.elapsed < whole.length; length *= 2) {
      const double begin = std::min(whole.begin + batch.elapsed, whole.end),
                   rest = whole.length - batch.elapsed;
      Window window;
      for (length = std::min(length, rest);; length /= 2) {
        window = {begin, std::min(begin + length, whole.end), length};
        if (is_tight(batch, window)) break;
        if (length < 1e-13 * std::max(whole.length, std::abs(begin)))
          throw ModelError("a propensity has no finite bound near t = " + to_text(begin) +
                           "; check how it depends on the time");
      }
      advance(batch, window);
      batch.elapsed = length < rest ? batch.elapsed + length : whole.length;
    }
  }

 protected:
  static constexpr double most_events = 1e8;  // of one member in one step

  virtual void advance(ReactionBatch& batch, Window window) const = 0;

  // The arguments of the functions, with the storage of their shared columns.
  struct Inputs : Arguments {
    Inputs(const ReactionBatch& batch, Slice state, int dimension, Window window)
        : begin(window.begin), end(window.end), length(window.length) {
      start(begin, state, dimension).add(end).add(length);
      names = &batch.names;
    }
    Inputs(const Inputs&) = delete;

    Shared begin, end, length;
  };

  // Watches the events of one member. A high rate may be brief, so it alone is no reason to stop.
  class Watch {
   public:
    static constexpr long long period = 1 << 16;  // in events

    Watch(int species, Window window) : species_(species), window_(window), left_(window.length) {}

    // After each period, with the time that is left and the member's count of each species.
    template <class Count>
    void check(double left, Count count, const Names& names) {
      double population = 0;
      int largest = 0;
      for (int k = 0; k < species_; ++k) {
        population += count(k);
        if (count(k) > count(largest)) largest = k;
      }
      if (events_ == 0) first_population_ = population;
      events_ += period;
      const double to_come = period * left / (std::exchange(left_, left) - left);
      const bool explodes =
          population > 20 * first_population_ && events_ > 1e6 && to_come > most_events;
      if (!explodes && events_ < most_events) return;
      throw ModelError(
          (explodes ? "the reactions explode: " : "over 1e8 reactions fire in one step: ") +
          names.at(largest) + " has reached " + to_text(count(largest)) +
          " by t = " + to_text(window_.begin + window_.length - left) +
          "; check the rates and their unit of time, or pass step= to jf.Reactions for binomial "
          "steps");
    }

   private:
    int species_;
    Window window_;
    double left_, events_ = 0, first_population_ = 0;
  };

  // This thread's scratch memory.
  template <class Scratch>
  Scratch& scratch(const ReactionBatch& batch) const {
    auto& memos = batch.workspace.memos;
    for (const auto& [owner, memo] : memos)
      if (owner == this) return static_cast<Scratch&>(*memo);
    memos.emplace_back(this, std::make_unique<Scratch>(batch));
    return static_cast<Scratch&>(*memos.back().second);
  }

  const int species_;  // the first components

 private:
  // Whether few enough proposals would be wasted.
  bool is_tight(ReactionBatch& batch, Window window) const {
    const Inputs inputs(batch, batch.state, batch.dimension, window);
    const Column* bounds = (*range_)(inputs, batch.n, batch.stream, batch.workspace);
    const auto mean = [&](Column x) {
      return sum_over(batch.n, [=](int i) { return x.pack(i); }) / batch.n * window.length;
    };
    const double low = mean(bounds[0]), high = mean(bounds[1]);
    return std::isfinite(high) && high - low <= 0.3 * std::abs(low) + 1;
  }

  FunctionPtr range_;
};

}  // namespace jumpfilter
