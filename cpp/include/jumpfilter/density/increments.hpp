// The law of an increment that is normal noise plus a Poisson number of jumps.
#pragma once

#include <cmath>

#include "jumpfilter/run/monitor.hpp"
#include "jumpfilter/simd/columns.hpp"
#include "jumpfilter/simd/math.hpp"

namespace jumpfilter {

struct Increments {
  std::size_t count;
  int dimension;
  const double* values;     // (count, dimension), with the drift taken out
  const double* variances;  // of the noise, which is the same in each component
  const double* jumps;      // their expected number
};

// Each has an entry for each increment. The tails are for one dimension, and may be null.
struct IncrementLaws {
  double *log_density, *log_without_jumps, *below, *above;
};

namespace detail {

inline constexpr double log_2pi = 1.8378770664093453;

inline void add_normal_tails(double weight, double z, double& below, double& above) {
  const double far = std::erfc(std::abs(z) * M_SQRT1_2) / 2;
  below += weight * (z < 0 ? far : 1 - far), above += weight * (z < 0 ? 1 - far : far);
}

}  // namespace detail

}  // namespace jumpfilter
