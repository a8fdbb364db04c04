// A scalar model as the grid sees it. The lattice is uniform in a coordinate u, which is the state
// or its logarithm. Functions take the state; drifts, variances and jumps are those of u.
#pragma once

#include <functional>
#include <utility>
#include <vector>

#include "jumpfilter/formula/function.hpp"

namespace jumpfilter {

// The lattice reaches states that the signal never takes, where a function may fail.
struct CheckedFunction {
  enum class Timing { constant, in_steps, continuous };

  FunctionPtr lenient;  // never throws; an extra last output is 1 where all is well
  // Throws the reason why it is not, given the time, the state and the other inputs; may be unset.
  std::function<void(const std::vector<double>&)> explain;
  Timing timing = Timing::constant;

  explicit operator bool() const { return bool(lenient); }
  int outputs() const { return lenient ? lenient->outputs() - 1 : 0; }
};

// The law of a new u, or of a change in u. It may depend on the time and the state.
struct GridLaw {
  FunctionPtr split;  // from a value: the probabilities up to and above it
  CheckedFunction
      quantile;  // from those two; the largest double of its sign if it cannot be computed
  bool discrete = false;
  bool relative = false;  // it is the law of a change
  bool reads_state = false;
};

struct GridChannel {
  CheckedFunction integrand;
  bool running = false, has_intensity = false;
  // The log of a row's factor, from the row. If the channel has bins, the cumulants of all open
  // integrals given the state come before the row, in the order of `Layers`. It then also returns
  // an estimate of its own error, and their new values.
  CheckedFunction factor;
  int first_integral = -1;
  int label = -1, labels = 0;  // for a noise-free channel: its output of `labels`, and their number

  bool has_bins() const { return first_integral >= 0; }
};

struct GridModel {
  bool logarithmic = false;
  double unit = 1;  // the spacing at level 0; atoms stay on nodes if they are multiples of it
  // Where finite, the signal cannot cross these. They lie a whole number of units apart.
  double boundaries[2] = {-infinity, infinity};
  GridLaw initial;
  double warm_up = 0;  // as in `Signal`

  CheckedFunction flow;    // the drift and the variance over unit time; unset if both are zero
  bool diffuses = false;   // the variance is not zero
  bool linear = false;     // a linear drift and a constant variance, so a step is exact
  bool invariant = false;  // neither reads the state

  CheckedFunction rate;    // unset if there are no jumps
  bool even_rate = false;  // it does not read the state
  GridLaw jump;

  // If set, the first record of a timeline holds a condition for each output, and whether the
  // signal jumps to meet them. The channels' records follow.
  CheckedFunction labels;
  std::vector<GridChannel> channels;

  int integrals = 0;                          // of all channels with bins
  std::vector<std::pair<int, int>> products;  // that are followed; each square comes first
  CheckedFunction
      bin_noise;  // the variance per unit of time with which the data shows each integral

  bool has_atoms() const { return !diffuses && (initial.discrete || (rate && jump.discrete)); }
};

struct GridSettings {
  std::ptrdiff_t points = 1024;             // at most
  bool fill = false;                        // use about that many even where fewer would do
  double low = -infinity, high = infinity;  // of u; with `fill`, the lattice is fixed between them
  double depth = 36;                        // masses below exp(-depth) of the largest are dropped
  double tolerance = 1e-3;                  // of a step before extrapolation
  double max_step = infinity;
  bool fixed_steps = false;
  bool follows_jumps = false;
  bool smooths = false;  // only for a model with no bins

  double most_work = 3e10;  // in one gap between data, as counted by `Poller`

  bool fixed_lattice() const { return fill && high < infinity; }
};

}  // namespace jumpfilter
