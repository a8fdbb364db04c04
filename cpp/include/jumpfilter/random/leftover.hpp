// Draws from what a stack of rectangles leaves of the half normal density: the tail, a sliver
// beside each rectangle, and the cap.
#pragma once

#include <algorithm>
#include <array>
#include <numeric>
#include <stdexcept>
#include <vector>

#include "jumpfilter/random/stream.hpp"

namespace jumpfilter {

class Leftover {
 public:
  static constexpr int slots = 1024;

  // At most slots - 8 widths, ascending. Each rectangle has the area of one slot.
  explicit Leftover(std::vector<double> widths) : tail_(widths.size() + cuts) {
    // The cap is cut up, as one trapezoid would fit it badly.
    for (int k = cuts; k > 0; --k) widths.insert(widths.begin(), widths[0] * k / (k + 1));
    const double half_area = std::sqrt(std::acos(-1.0) / 2);
    const auto area_beyond = [=](double x) { return half_area * std::erfc(x / std::sqrt(2.0)); };
    std::vector<double> areas(slots);
    areas[tail_] = area_beyond(pieces_[tail_].inner = widths.back());
    double floor = 0;
    for (std::size_t k = tail_; k-- > 0;) {
      const double outer = widths[k], inner = k ? widths[k - 1] : 0, span = outer - inner;
      floors_[k] = floor += k < cuts ? 0 : half_area / slots / outer;
      if (!(span > 0 && floor < density(outer))) throw std::logic_error("a rectangle does not fit");
      areas[k] = area_beyond(inner) - area_beyond(outer) - floor * span;
      // The density strays from its chord by less than this, with room for rounding to float.
      const double bend =
          std::max(1.0, outer * outer - 1) * density(inner) * span * span / 8 + 1e-8;
      pieces_[k] = {inner, float(density(inner) - floor + bend),
                    float(density(outer) - floor + bend), float(2 * bend)};
    }
    share_out(std::move(areas));
  }

  // With a random sign.
  JUMPFILTER_INLINE double draw(Stream& stream) const {
    const std::uint64_t bits = stream.bits(), slot = bits % slots, share = shares_[slot];
    const std::size_t k = bits >> 11 < share / slots ? slot : share % slots;
    const double sign = 1 - int(bits >> 9 & 2);
    if (k == tail_) return sign * draw_tail(stream);
    const Piece& piece = pieces_[k];
    const double near = piece.near, far = piece.far, span = pieces_[k + 1].inner - piece.inner;
    for (;;) {
      // The trapezoid and its image, turned over, make a rectangle, so no point is wasted.
      const double across = stream.uniform() - 0.5;
      const double excess = (near + far) * (stream.uniform() - 0.5) - (far - near) * across;
      const double turned = std::copysign(1.0, -excess) * across, depth = std::abs(excess);
      const double x = piece.inner + (0.5 + turned) * span;
      if (depth > piece.doubt) return sign * x;
      if ((near + far) / 2 + (far - near) * turned - depth < density(x) - floors_[k])
        return sign * x;
    }
  }

 private:
  static constexpr std::size_t cuts = 7;

  // A trapezoid over a sliver. Only within `doubt` of its top can a point lie above the density.
  struct Piece {
    double inner;
    float near, far, doubt;
  };

  static double density(double x) { return std::exp(-x * x / 2); }

  // Marsaglia's method.
  __attribute__((noinline)) double draw_tail(Stream& stream) const {
    for (const double start = pieces_[tail_].inner;;) {
      const double excess = stream.exponential() / start;
      if (2 * stream.exponential() > excess * excess) return start + excess;
    }
  }

  // Walker's alias table: each slot keeps a share for its own piece, and lends the rest to another.
  void share_out(std::vector<double> areas) {
    const double mean = std::accumulate(areas.begin(), areas.end(), 0.0) / slots;
    std::vector<int> small, large;
    for (int k = 0; k < slots; ++k) (areas[k] < mean ? small : large).push_back(k), shares_[k] = k;
    while (!small.empty() && !large.empty()) {
      const int lender = small.back(), taker = large.back();
      small.pop_back();
      shares_[lender] = std::uint64_t(areas[lender] / mean * 0x1p53) * slots + taker;
      if ((areas[taker] -= mean - areas[lender]) < mean) large.pop_back(), small.push_back(taker);
    }
  }

  std::size_t tail_;  // the index of that piece
  std::array<std::uint64_t, slots>
      shares_;  // 53 bits of the slot's own share, then the other piece
  std::array<Piece, slots> pieces_{};
  std::array<double, slots> floors_{};
};

}  // namespace jumpfilter
