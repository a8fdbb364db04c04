// Keeps some lanes of a pack, side by side, so that later passes waste no lanes on the others.
#pragma once

#include <array>

#include "jumpfilter/simd/columns.hpp"

namespace jumpfilter {

// A bit for each lane of the pack at i that is among the first n values.
JUMPFILTER_INLINE unsigned lanes_before(int i, int n) {
  return (1u << std::clamp(n - i, 0, lanes)) - 1;
}

JUMPFILTER_INLINE int count_lanes(unsigned bits) {
  return lanes == 2 ? int(bits - (bits >> 1)) : __builtin_popcount(bits);
}

JUMPFILTER_INLINE Pack lane_indices() {
  return each_lane([](int lane) { return lane; });
}

// The lanes whose bits are set come first. The others are arbitrary.
JUMPFILTER_INLINE Pack compress(Pack x, unsigned kept) {
#if defined(__AVX512F__) && defined(__AVX512DQ__)
  return _mm512_mask_compress_pd(x, __mmask8(kept), x);
#elif defined(__AVX2__)
  alignas(32) static constexpr auto orders = [] {
    std::array<std::array<int, 8>, 16> table{};
    for (int bits = 0; bits < 16; ++bits)
      for (int half = 0, place = 0; half < 8; ++half)
        if (bits >> half / 2 & 1) table[bits][place++] = half;
    return table;
  }();
  const __m256i order = _mm256_load_si256(reinterpret_cast<const __m256i*>(&orders[kept]));
  return (Pack)_mm256_permutevar8x32_epi32((__m256i)x, order);
#else
  const double both[] = {x[1], x[0]};
  return Pack{both[kept & 1], x[1]};
#endif
}

}  // namespace jumpfilter
