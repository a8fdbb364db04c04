// A finite chain and how it is observed. To its functions, the state is the index of a state.
#pragma once

#include "jumpfilter/chain/sparse_rows.hpp"
#include "jumpfilter/formula/function.hpp"

namespace jumpfilter {

struct ChainChannel {
  enum class Kind {
    // A row is (label, the duration since the previous row). The first gives the starting label,
    // the last is `stays` or `leaves`, and each of the others is a jump.
    labels,
    // A row is weighed by `factor`. If there are rates, they also run down the weight.
    factors,
    // The same, but a row's last value is a Timing, for data that is not known until later.
    early_factors,
    // A row has the number of events of each kind since the previous row.
    counts,
  };
  static constexpr int stays = -1, leaves = -2;
  enum Timing { at_once, withhold, release };

  Kind kind = Kind::factors;
  FunctionPtr factor;  // the log of a row's factor, from the time, the state and the row
  FunctionPtr rates;   // of each kind of event; may be null; constant between breaks
  bool reads_time = false;
  std::vector<int> labels;  // of each state, from 0
  std::vector<int> codes;   // the label that each number in the rows stands for
  int label_count = 0;
  int kinds = 0;  // of events

  int intensities() const { return rates ? kinds : label_count; }
};

struct ChainModel {
  SparseRows rates;  // with no diagonal
  std::vector<ChainChannel> channels;

  // If set, it gives the values of `rates` from the time and the inputs, and the channels' `rates`
  // take the same and give (kinds, states). A timeline may then have one more record than there are
  // channels, whose rows hold the inputs from then on.
  FunctionPtr varying;
  bool is_smooth = false;  // else they are all constant between knots

  int size() const { return rates.rows(); }

  // All rates have a place in one list: the chain's, and then each channel's.
  std::size_t first_place(std::size_t channel) const {
    std::size_t place = rates.values.size();
    for (std::size_t c = 0; c < channel; ++c) place += std::size_t(channels[c].kinds) * size();
    return place;
  }
  std::size_t places() const { return first_place(channels.size()); }

  std::size_t place_of(int from, int to) const {
    const auto first = rates.columns.begin();
    return std::find(first + rates.starts[from], rates.columns.end(), to) - first;
  }
};

}  // namespace jumpfilter
