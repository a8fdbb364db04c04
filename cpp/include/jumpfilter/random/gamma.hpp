// Gamma draws of unit rate, by Marsaglia and Tsang's rejection from a cubed normal.
#pragma once

#include "jumpfilter/random/normal.hpp"

namespace jumpfilter {

// NaN unless the shape is positive and finite.
inline double draw_gamma(Stream& stream, double shape) {
  if (!(shape > 0 && shape < infinity)) return not_a_number;
  if (shape < 1) {
    const double shrink = std::exp(-stream.exponential() / shape);
    return shrink * draw_gamma(stream, shape + 1);
  }
  const double d = shape - 1.0 / 3, c = 1 / std::sqrt(9 * d);
  for (;;) {
    const double z = draw_normal(stream), e = c * z;
    if (e <= -1) continue;
    // (1 + e)^3 - 1, written so that large shapes lose nothing to cancellation.
    const double excess = e * (3 + e * (3 + e)), u = stream.uniform();
    if (u < 1 - 0.0331 * (z * z) * (z * z) ||
        std::log(u) < z * z / 2 + d * (3 * std::log1p(e) - excess))
      return d + d * excess;
  }
}

}  // namespace jumpfilter
