// Gamma draws of unit rate, by Marsaglia and Tsang's rejection from a cubed normal.
#pragma once

#include "jumpfilter/random/normal.hpp"
#include "jumpfilter/random/rejection.hpp"

namespace jumpfilter {

namespace detail {

// From the shape less 1/3, and one over three times the root of that.
struct GammaSampler {
  GammaSampler(Pack d, Pack c) : d(d), c(c) {}

  static void noise(Stream& stream, double* out, int n) {
    Ziggurat::instance().fill(stream, out, n, {{out, out, out, out}});
  }

  // (1 + e)^3 - 1, written so that large shapes lose nothing to cancellation.
  static Pack excess(Pack e) { return e * (3.0 + e * (3.0 + e)); }

  Pack propose(Pack z) const {
    const Pack e = c * z, root = 1.0 + e;
    return select(e < -0.5, d * (root * root * root), d + d * excess(e));
  }
  Mask squeezes(Pack z, Pack u) const { return u < 1.0 - 0.0331 * (z * z) * (z * z); }
  Mask accepts(Pack z, Pack u, Pack) const {
    const Mask is_positive = c * z > -1.0;
    const Pack e = select(is_positive, c * z, Pack{});
    return is_positive & (plain_log(u) < z * z * 0.5 + d * (3.0 * log1p(e) - excess(e)));
  }

  Pack d, c;
};

}  // namespace detail

// NaN unless the shape is positive and finite. The output may be the input.
inline void draw_gammas(Column shapes, double* all, int count, Stream& stream) {
  detail::for_stretches(count, [&](int first, int n) {
    detail::Members<3> pending;
    alignas(64) double own[detail::draws_at_once], shrink[detail::draws_at_once];
    double* out = all + first;
    unsigned any_small = 0;
    for (int i = 0; i < n; i += lanes) {
      const Pack shape = shapes.pack(first + i),
                 d = select(shape < 1.0, shape + 1.0, shape) - 1.0 / 3;
      const Mask is_valid = (shape > 0.0) & (shape < infinity);
      pending.add(lanes_of(is_valid) & lanes_before(i, n),
                  {lane_indices() + double(i), d, (1.0 / 3) / sqrt(d)});
      any_small |= lanes_below(shape, 1) & lanes_before(i, n);
      store(own + i, select(is_valid, shape, broadcast(1)));
      store(out + i, broadcast(not_a_number));
    }
    detail::draw_by_rejection<detail::GammaSampler>(pending, out, stream);
    if (!any_small) return;
    // A shape below 1 was raised by 1, and a power of a uniform draw takes that back.
    stream.exponentials(shrink, n);
    for (int i = 0; i < n; i += lanes) {
      const Pack shape = load(own + i);
      store(out + i, load(out + i) * exp(select(shape < 1.0, -load(shrink + i) / shape, Pack{})));
    }
  });
}

}  // namespace jumpfilter
