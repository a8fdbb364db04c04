// Poisson and binomial draws. Both locate one order statistic by a gamma or beta draw and go on
// with the smaller problem beside it, which is exact at any size and needs no large factorials.
#pragma once

#include "jumpfilter/random/gamma.hpp"

namespace jumpfilter {

// NaN unless 0 <= trials < infinity and 0 <= p <= 1.
inline double draw_binomial(Stream& stream, double trials, double p) {
  if (!(trials >= 0 && trials < infinity && p >= 0 && p <= 1)) return not_a_number;
  double count = 0;
  while (trials > 24) {
    const double rank = std::floor(trials / 2) + 1;
    const double below = draw_gamma(stream, rank), above = draw_gamma(stream, trials + 1 - rank);
    const double middle = below / (below + above);
    if (middle < p) {
      count += rank;
      trials -= rank;
      p = (p - middle) / (1 - middle);
    } else {
      trials = rank - 1;
      p /= middle;
    }
  }
  for (int trial = 0; trial < trials; ++trial) count += stream.uniform() < p;
  return count;
}

// NaN unless 0 <= mean < infinity.
inline double draw_poisson(Stream& stream, double mean) {
  if (!(mean >= 0 && mean < infinity)) return not_a_number;
  double count = 0;
  while (mean > 24) {
    // Four standard deviations short of the mean, so the arrival is rarely too late.
    const double rank = std::floor(mean - 4 * std::sqrt(mean));
    const double arrival = draw_gamma(stream, rank);
    if (arrival > mean) return count + draw_binomial(stream, rank - 1, mean / arrival);
    count += rank;
    mean -= arrival;
  }
  while ((mean -= stream.exponential()) > 0) count += 1;
  return count;
}

}  // namespace jumpfilter
