// Standard normal draws by a ziggurat whose layers lie wholly under the density (McFarland's
// variant), so that the common case is one table look-up and one product, with no rejection.
#pragma once

#include <algorithm>
#include <array>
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
    for (int i = 0; i < n; i += group) {
      Pack sum{};
      for (int j = 0; j < group; j += lanes) sum += load(out + i + j);
      if (__builtin_expect(all(sum == sum), 1)) continue;
      for (int j = i; j < i + group; ++j)
        if (std::isnan(out[j])) out[j] = leftover(stream);
    }
  }

  double draw(Stream& stream) const {
    const std::uint64_t bits = stream.bits();
    const double x = (double(bits >> 12) * 0x1p-51 - 1) * widths_[bits & (slots - 1)];
    return std::isnan(x) ? leftover(stream) : x;
  }

 private:
  static constexpr int slots = 1024;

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
    double outer = infinity, base = 0, total = 0;
    for (int layer = 0;; ++layer) {
      // From above, this iteration falls to the widest solution, or to 0 if there is none.
      double width = std::min(outer, 10.0);
      for (double previous = infinity; width < previous && width > 0;) {
        previous = width;
        const double top = base + layer_area / width;
        width = top < 1 ? std::sqrt(-2 * std::log(top)) : 0;
      }
      total += area_beyond(width) - area_beyond(outer) - (layer ? base * (outer - width) : 0);
      cumulative_.push_back(total);
      if (width == 0) break;
      widths_[layer] = outer = width;
      base = density(width);
    }
  }

  // A draw from what the rectangles leave: the tail, a sliver beside each layer, and the cap.
  __attribute__((noinline)) double leftover(Stream& stream) const {
    const double sign = stream.bits() & 1 ? 1 : -1, point = stream.uniform() * cumulative_.back();
    const std::size_t piece =
        std::lower_bound(cumulative_.begin(), cumulative_.end(), point) - cumulative_.begin();
    if (piece == 0) {
      for (;;) {
        const double excess = stream.exponential() / widths_[0];
        if (2 * stream.exponential() > excess * excess) return sign * (widths_[0] + excess);
      }
    }
    const double outer = widths_[piece - 1];
    const double inner = piece + 1 < cumulative_.size() ? widths_[piece] : 0;
    const double low = density(outer), high = density(inner);
    for (;;) {
      const double x = inner + stream.uniform() * (outer - inner);
      if (low + stream.uniform() * (high - low) < density(x)) return sign * x;
    }
  }

  std::array<double, slots> widths_;  // NaN in the slots that stand for the leftover area
  std::vector<double> cumulative_;    // areas of the leftover pieces
};

inline double draw_normal(Stream& stream) { return Ziggurat::instance().draw(stream); }

}  // namespace jumpfilter
