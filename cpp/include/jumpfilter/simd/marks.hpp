// Finds a few members among many, through words that have a bit for each.
#pragma once

#include "jumpfilter/simd/columns.hpp"

namespace jumpfilter {

// Those of the first n values, or of 64 if there are more.
JUMPFILTER_INLINE std::uint64_t sign_bits(const double* values, int n) {
  std::uint64_t bits = 0;
  if (n < 64) {
    for (int i = 0; i < n; ++i) bits |= std::uint64_t(std::signbit(values[i])) << i;
    return bits;
  }
#if defined(__AVX2__) && !(defined(__AVX512F__) && defined(__AVX512DQ__))
  // Saturation keeps the signs, so 32 of them fit in one register, though out of order.
  repeat<2>([&](int half) JUMPFILTER_LAMBDA {
    const auto two = [&](int k) JUMPFILTER_LAMBDA {
      const double* from = values + 32 * half + 8 * k;
      return (__m256i)_mm256_shuffle_ps((__m256)load(from), (__m256)load(from + 4), 0xdd);
    };
    const __m256i bytes =
        _mm256_packs_epi16(_mm256_packs_epi32(two(0), two(1)), _mm256_packs_epi32(two(2), two(3)));
    const __m256i pairs = _mm256_permute4x64_epi64(bytes, 0xd8);
    const __m256i order = _mm256_set_epi64x(0x0f0e07060d0c0504, 0x0b0a030209080100,
                                            0x0f0e07060d0c0504, 0x0b0a030209080100);
    bits |= std::uint64_t(unsigned(_mm256_movemask_epi8(_mm256_shuffle_epi8(pairs, order))))
            << 32 * half;
  });
#else
  for (int i = 0; i < 64; i += lanes)
    bits |= std::uint64_t(lanes_of(as_bits(load(values + i)) >> 63 != 0)) << i;
#endif
  return bits;
}

// Calls use(i) for each bit that is set in up to 64 words, in order, and clears it. The loop has
// no branch on the words themselves, which could not be predicted.
template <class Use>
JUMPFILTER_INLINE void for_each_mark(std::uint64_t* marks, int count, Use use) {
  std::uint64_t words = 0;
  for (int word = 0; word < count; ++word) words |= std::uint64_t(marks[word] != 0) << word;
  while (words) {
    const int word = __builtin_ctzll(words);
    use(word * 64 + __builtin_ctzll(marks[word]));
    words ^= std::uint64_t((marks[word] &= marks[word] - 1) == 0) << word;
  }
}

}  // namespace jumpfilter
