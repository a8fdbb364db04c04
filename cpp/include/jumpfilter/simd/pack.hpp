// The widest vector of doubles that the compiler flags allow, as a GCC/Clang vector type.
#pragma once

#include <cfloat>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>

// The vector functions round by adding large numbers, and the filters rely on NaN and infinity.
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || __FINITE_MATH_ONLY__
#error "jumpfilter gives wrong results under -ffast-math or -Ofast; compile this file without them"
#endif

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define JUMPFILTER_INLINE inline __attribute__((always_inline))
#define JUMPFILTER_LAMBDA __attribute__((always_inline))

namespace jumpfilter {

#if defined(__AVX512F__) && defined(__AVX512DQ__)
inline constexpr int lanes = 8;
inline constexpr const char* simd_level = "avx512";
#elif defined(__AVX2__)
inline constexpr int lanes = 4;
inline constexpr const char* simd_level = "avx2";
#else
inline constexpr int lanes = 2;
inline constexpr const char* simd_level = "baseline";
#endif

// Arrays are padded to whole groups at every level, so all levels draw the same random bits.
// What the padding holds is arbitrary and must never reach a result.
inline constexpr int group = 8;

template <class Size>
constexpr Size padded(Size n) {
  return (n + group - 1) / group * group;
}

inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();

using Pack = double __attribute__((vector_size(8 * lanes)));
using Bits = std::uint64_t __attribute__((vector_size(8 * lanes)));
using Mask = decltype(Pack{} < Pack{});

// Unlike memcpy, this type tells the compiler that a store changes doubles and no pointers.
typedef double UnalignedPack __attribute__((vector_size(8 * lanes), aligned(8)));

JUMPFILTER_INLINE Pack load(const double* from) {
  return *reinterpret_cast<const UnalignedPack*>(from);
}
JUMPFILTER_INLINE void store(double* to, Pack x) { *reinterpret_cast<UnalignedPack*>(to) = x; }

// Unrolled, so that arrays of packs can live in registers.
template <int Count, class Body>
JUMPFILTER_INLINE void repeat(Body body) {
#pragma GCC unroll 16
  for (int k = 0; k < Count; ++k) body(k);
}

// These two touch only the first `count` doubles.
JUMPFILTER_INLINE Pack load_first(const double* from, int count) {
#if defined(__AVX512F__) && defined(__AVX512DQ__)
  return _mm512_maskz_loadu_pd((1u << count) - 1, from);
#elif defined(__AVX2__)
  return _mm256_maskload_pd(from, (__m256i)(Mask{0, 1, 2, 3} < count));
#else
  if (count == lanes) return load(from);
  Pack x{};
  for (int lane = 0; lane < lanes - 1; ++lane) x[lane] = lane < count ? from[lane] : 0;
  return x;
#endif
}
JUMPFILTER_INLINE void store_first(double* to, Pack x, int count) {
#if defined(__AVX512F__) && defined(__AVX512DQ__)
  _mm512_mask_storeu_pd(to, (1u << count) - 1, x);
#else
  if (count == lanes) return store(to, x);
  for (int lane = 0; lane < lanes - 1; ++lane)
    if (lane < count) to[lane] = x[lane];
#endif
}

JUMPFILTER_INLINE Pack broadcast(double x) { return x - Pack{}; }
JUMPFILTER_INLINE Bits as_bits(Pack x) { return (Bits)x; }
JUMPFILTER_INLINE Pack as_pack(Bits x) { return (Pack)x; }

// The compiler can neither fuse the value into the next operation nor put off computing it.
JUMPFILTER_INLINE Pack as_computed(Pack x) {
#if defined(__SSE2__)
  asm("" : "+x"(x));
#elif defined(__aarch64__)
  asm("" : "+w"(x));
#endif
  return x;
}

JUMPFILTER_INLINE Pack select(Mask mask, Pack yes, Pack no) {
#if defined(__SSE2__) && !defined(__SSE4_1__)
  // Without a blend instruction the compiler would take the lanes apart.
  return as_pack(((Bits)mask & as_bits(yes)) | (~(Bits)mask & as_bits(no)));
#else
  return mask ? yes : no;
#endif
}

// A bit for each lane.
JUMPFILTER_INLINE unsigned lanes_of(Mask mask) {
#if defined(__AVX512F__) && defined(__AVX512DQ__)
  return _mm512_movepi64_mask((__m512i)mask);
#elif defined(__AVX2__)
  return _mm256_movemask_pd((__m256d)mask);
#elif defined(__SSE2__)
  return _mm_movemask_pd((__m128d)mask);
#else
  return (mask[0] & 1) | (mask[1] & 2);
#endif
}

JUMPFILTER_INLINE unsigned lanes_within(Pack x, double low, double high) {
#if defined(__AVX512F__) && defined(__AVX512DQ__)
  return _mm512_mask_cmp_pd_mask(_mm512_cmp_pd_mask(x, broadcast(low), _CMP_GE_OQ), x,
                                 broadcast(high), _CMP_LE_OQ);
#else
  return lanes_of((x >= low) & (x <= high));
#endif
}

JUMPFILTER_INLINE unsigned lanes_below(Pack x, double bound) {
#if defined(__AVX512F__) && defined(__AVX512DQ__)
  return _mm512_cmp_pd_mask(x, broadcast(bound), _CMP_LT_OQ);
#else
  return lanes_of(x < bound);
#endif
}

JUMPFILTER_INLINE bool all(Mask mask) { return lanes_of(mask) == (1u << lanes) - 1; }

JUMPFILTER_INLINE Pack sqrt(Pack x) {
#if defined(__AVX512F__) && defined(__AVX512DQ__)
  return _mm512_maskz_sqrt_pd(0xff, x);
#elif defined(__AVX2__)
  return _mm256_sqrt_pd(x);
#elif defined(__SSE2__)
  return _mm_sqrt_pd(x);
#elif defined(__aarch64__)
  return vsqrtq_f64(x);
#else
  return Pack{std::sqrt(x[0]), std::sqrt(x[1])};
#endif
}

inline constexpr std::uint64_t sign_bit = std::uint64_t{1} << 63;

JUMPFILTER_INLINE Pack abs(Pack x) { return as_pack(as_bits(x) & ~sign_bit); }
JUMPFILTER_INLINE Pack copysign(Pack size, Pack sign) {
  return as_pack(as_bits(abs(size)) | (as_bits(sign) & sign_bit));
}
// These two give b if either argument is NaN.
#if defined(__AVX512F__) && defined(__AVX512DQ__)
JUMPFILTER_INLINE Pack max(Pack a, Pack b) { return _mm512_maskz_max_pd(0xff, a, b); }
JUMPFILTER_INLINE Pack min(Pack a, Pack b) { return _mm512_maskz_min_pd(0xff, a, b); }
#elif defined(__AVX2__)
JUMPFILTER_INLINE Pack max(Pack a, Pack b) { return _mm256_max_pd(a, b); }
JUMPFILTER_INLINE Pack min(Pack a, Pack b) { return _mm256_min_pd(a, b); }
#else
JUMPFILTER_INLINE Pack max(Pack a, Pack b) { return a > b ? a : b; }
JUMPFILTER_INLINE Pack min(Pack a, Pack b) { return a < b ? a : b; }
#endif

// Combines the first Count packs pairwise, which keeps the chain of dependencies short.
template <int Count, class Combine>
JUMPFILTER_INLINE Pack reduce(const Pack* x, Combine combine) {
  if constexpr (Count == 1)
    return x[0];
  else
    return combine(reduce<Count / 2>(x, combine), reduce<Count / 2>(x + Count / 2, combine));
}

// True only if the values are finite and obey the bounds that are switched on. A sum is the
// cheapest test for NaN and infinity; its overflow is a false alarm.
template <int Count, bool Low, bool High>
JUMPFILTER_INLINE bool surely_within(const Pack* x, double low, double high) {
  const Pack sum = reduce<Count>(x, [](Pack a, Pack b) JUMPFILTER_LAMBDA { return a + b; });
  const Pack zero = sum - sum;
  const Pack least = Low ? reduce<Count>(x, min) + zero : zero;
  const Pack most = High ? reduce<Count>(x, max) : zero;
  return (lanes_within(least, Low ? low : 0, infinity) &
          (High ? lanes_within(most, -infinity, high) : ~0u)) == (1u << lanes) - 1;
}

template <class Scalar>
JUMPFILTER_INLINE Pack each_lane(Scalar f) {
  Pack out{};
  for (int lane = 0; lane < lanes; ++lane) out[lane] = f(lane);
  return out;
}

// Entry `places[lane]` of a table, in each lane. Gather instructions are slow on most CPUs.
JUMPFILTER_INLINE Pack gather(const double* table, const std::uint64_t* places) {
#if defined(__AVX2__) && !(defined(__AVX512F__) && defined(__AVX512DQ__))
  // Blends run on more ports than the shuffles that a compiler would choose.
  const auto at = [=](int lane) JUMPFILTER_LAMBDA { return broadcast(table[places[lane]]); };
  return _mm256_blend_pd(_mm256_blend_pd(at(0), at(1), 2), _mm256_blend_pd(at(2), at(3), 8), 12);
#else
  return each_lane([=](int lane) { return table[places[lane]]; });
#endif
}

// Interleaving the two halves of the rows, once for each bit of a lane's index, transposes them.
JUMPFILTER_INLINE void transpose(Pack (&rows)[lanes]) {
#pragma GCC unroll 3
  for (int bit = 1; bit < lanes; bit *= 2) {
    Pack mixed[lanes];
#pragma GCC unroll 8
    for (int k = 0; k < lanes; ++k) {
      const Pack a = rows[k / 2], b = rows[k / 2 + lanes / 2];
#ifdef __clang__
      mixed[k] =
          each_lane([=](int lane) { return (lane % 2 ? b : a)[lane / 2 + k % 2 * lanes / 2]; });
#else
      Mask picks{};
#pragma GCC unroll 8
      for (int lane = 0; lane < lanes; ++lane)
        picks[lane] = lane % 2 * lanes + lane / 2 + k % 2 * lanes / 2;
      mixed[k] = __builtin_shuffle(a, b, picks);
#endif
    }
    std::memcpy(rows, mixed, sizeof mixed);
  }
}

}  // namespace jumpfilter
