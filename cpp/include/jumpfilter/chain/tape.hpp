// What a chain's filter did to its law, kept to be read backwards. Read that way, each operation
// carries the likelihood of all later data from the entries after it to those before.
#pragma once

#include "jumpfilter/chain/varying.hpp"

namespace jumpfilter {

struct Move {
  enum class Kind { restart, flow, count, passage, factor, report };

  Kind kind;
  Mode* mode;   // before it
  Measure law;  // likewise; after it for a restart
  double duration = 0;
  const SparseRows* passage = nullptr;
  const Mode* next = nullptr;
  bool jumps = false;
  std::vector<double> logs = {};                         // of the factor of each entry
  std::size_t channel = 0, first_row = 0, last_row = 0;  // of a factor's datum, or of the reports
  std::vector<Wide> counted = {};  // the matrix of a bin with a large count, by rows
  // If the rates vary: those of a flow or a jump, and the passage of the latter.
  std::shared_ptr<const Reading> reading = {};
  std::shared_ptr<const SparseRows> own_passage = {};

  // From the entries after it to those before.
  void pull(Measure& later, Poller& poller) const {
    if (kind == Kind::flow && reading) {
      thread_local HeldFlow held;
      const bool careful = mode->states.size() <= Exponential::most_dense;
      return held.hold(*mode, reading->rates.data(), duration)
          .apply(later, careful, poller, Side::right);
    }
    if (kind == Kind::flow) return mode->flow->pull(later, duration, poller);
    if (kind == Kind::report) return;
    if (kind == Kind::factor) {
      const double peak = *std::max_element(logs.begin(), logs.end());
      const auto is_tiny = [=](double x) { return x < peak - 300 && x > -infinity; };
      if (peak == -infinity || std::any_of(logs.begin(), logs.end(), is_tiny)) later.widen();
      for (int i = 0; i < later.size; ++i) {
        if (later.is_wide())
          later.wide[i] = later.wide[i] * Wide::from_log(logs[i] - peak);
        else if (logs[i] < peak)
          later.plain[i] *= logs[i] == -infinity ? 0 : std::exp(logs[i] - peak);
      }
      later.log_scale += peak;
    } else {
      later.widen();
      std::vector<Wide> before(law.size);
      if (kind == Kind::passage) passage->gather(later.wide.data(), before.data());
      for (std::size_t k = 0; k < counted.size(); ++k)
        before[k / law.size] += counted[k] * later.wide[k % law.size];
      later.wide.swap(before);
      later.size = law.size;
    }
    later.tidy(true);
  }
};

using Tape = std::vector<Move>;

inline Measure uniform_measure(int size) {
  Measure ones;
  ones.clear(size);
  std::fill_n(ones.plain.begin(), size, 1.0);
  return ones;
}

// Writes the product of two measures over its sum, which it returns without their scales.
inline Wide joint_shares(const Measure& a, const Measure& b, std::vector<double>& shares) {
  shares.resize(a.size);
  if (!a.is_wide() && !b.is_wide()) {  // within a Measure's bounds, no product underflows
    double sum = 0;
    for (int i = 0; i < a.size; ++i) sum += shares[i] = a.plain[i] * b.plain[i];
    for (int i = 0; i < a.size && sum > 0; ++i) shares[i] /= sum;
    return sum;
  }
  const auto term = [&](int i) { return a.at(i) * b.at(i); };
  Wide total;
  for (int i = 0; i < a.size; ++i) total += term(i);
  for (int i = 0; i < a.size; ++i) shares[i] = total.is_zero() ? 0 : term(i).over(total);
  return total;
}

}  // namespace jumpfilter
