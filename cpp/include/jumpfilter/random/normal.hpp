// Standard normal draws by a ziggurat whose layers lie wholly under the density (McFarland's
// variant), so that the common case is one table look-up and one product, with no rejection.
#pragma once

#include <algorithm>
#include <array>
#include <numeric>
#include <vector>

#include "jumpfilter/random/stream.hpp"

namespace jumpfilter {

class Ziggurat {
 public:
  static const Ziggurat& instance() {
    static const Ziggurat table;
    return table;
  }

  void fill(Stream& stream, double* out, int n) const {
    const double* widths = widths_.data();
    stream.generate(n, [=](int i, Bits bits) {
      const Pack position = as_pack((bits >> 12) | as_bits(broadcast(2))) - 3.0;
      store(out + i, position * look_up(widths, bits & (slots - 1)));
    });
    for (int first = 0; first < n; first += 64) {
      std::uint64_t missing = 0;
      const auto scan = [&](int size) __attribute__((always_inline)) {
#pragma GCC unroll 16
        for (int i = 0; i < size; i += lanes) {
          const Pack x = load(out + first + i);
          missing |= std::uint64_t(lanes_of(x != x)) << i;
        }
      };
      first + 64 <= n ? scan(64)
                      : scan(padded(n) - first);  // a constant size makes constant shifts
      for (; missing; missing &= missing - 1)
        out[first + __builtin_ctzll(missing)] = leftover(stream);
    }
  }

  double draw(Stream& stream) const {
    const std::uint64_t bits = stream.bits();
    const double x = (double(bits >> 12) * 0x1p-51 - 1) * widths_[bits & (slots - 1)];
    return std::isnan(x) ? leftover(stream) : x;
  }

 private:
  static constexpr int slots = 1024;

  struct Share {
    double own = 1;
    std::size_t alias = 0;
  };

  static double density(double x) { return std::exp(-x * x / 2); }

  JUMPFILTER_INLINE static Pack look_up(const double* table, Bits index) {
#if defined(__AVX512F__) && defined(__AVX512DQ__)
    return _mm512_mask_i64gather_pd(Pack{}, 0xff, (__m512i)index, table, 8);
#else
    return each_lane([=](int lane) { return table[index[lane]]; });
#endif
  }

  // Stacks rectangles of equal area under half the density until no more fit.
  Ziggurat() {
    const double half_area = std::sqrt(std::acos(-1.0) / 2), layer_area = half_area / slots;
    const auto area_beyond = [=](double x) { return half_area * std::erfc(x / std::sqrt(2.0)); };
    widths_.fill(not_a_number);
    double outer = infinity, base = 0;
    std::vector<double> areas;
    for (int layer = 0;; ++layer) {
      // From above, this iteration falls to the widest solution, or to 0 if there is none.
      double width = std::min(outer, 10.0);
      for (double previous = infinity; width < previous && width > 0;) {
        previous = width;
        const double top = base + layer_area / width;
        width = top < 1 ? std::sqrt(-2 * std::log(top)) : 0;
      }
      areas.push_back(area_beyond(width) - area_beyond(outer) -
                      (layer ? base * (outer - width) : 0));
      heights_.push_back(density(width));
      if (width == 0) break;
      widths_[layer] = outer = width;
      base = density(width);
    }
    share_out(std::move(areas));
  }

  // Walker's alias table: each slot keeps a share for its own piece, and lends the rest to another.
  void share_out(std::vector<double> areas) {
    const double mean = std::accumulate(areas.begin(), areas.end(), 0.0) / slots;
    areas.resize(slots);
    std::vector<int> small, large;
    for (int k = 0; k < slots; ++k) (areas[k] < mean ? small : large).push_back(k);
    for (; !small.empty() && !large.empty();) {
      const int lender = small.back(), taker = large.back();
      small.pop_back();
      shares_[lender] = {areas[lender] / mean, std::size_t(taker)};
      if ((areas[taker] -= mean - areas[lender]) < mean) large.pop_back(), small.push_back(taker);
    }
  }

  // A draw from what the rectangles leave: the tail, a sliver beside each layer, and the cap.
  __attribute__((noinline)) double leftover(Stream& stream) const {
    const std::uint64_t bits = stream.bits();
    const double sign = bits >> 63 ? -1 : 1;
    const Share& share = shares_[bits & (slots - 1)];
    const std::size_t piece = stream.uniform() < share.own ? bits & (slots - 1) : share.alias;
    if (piece == 0) {
      for (;;) {
        const double excess = stream.exponential() / widths_[0];
        if (2 * stream.exponential() > excess * excess) return sign * (widths_[0] + excess);
      }
    }
    const double outer = widths_[piece - 1];
    const double inner = piece + 1 < heights_.size() ? widths_[piece] : 0;
    const double low = heights_[piece - 1], high = heights_[piece];
    for (;;) {
      double across = stream.uniform(), up = stream.uniform();
      // A convex sliver lies under its chord, so a point above that is mirrored and not wasted.
      const bool mirrored = inner > 1 && across + up > 1;
      across = mirrored ? 1 - across : across, up = mirrored ? 1 - up : up;
      const double x = inner + across * (outer - inner);
      if (outer < 1 && across + up < 1) return sign * x;  // a concave one covers its chord
      if (low + up * (high - low) < density(x)) return sign * x;
    }
  }

  std::array<double, slots> widths_;  // NaN in the slots that stand for the leftover area
  std::vector<double> heights_;       // of the layers' tops
  std::array<Share, slots> shares_;   // of the leftover pieces
};

inline double draw_normal(Stream& stream) { return Ziggurat::instance().draw(stream); }

}  // namespace jumpfilter
