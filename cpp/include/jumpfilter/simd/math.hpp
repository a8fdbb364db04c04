// Elementary functions on packs. The polynomials are Chebyshev fits; docs/architecture.md lists
// the error bounds. Lanes outside a function's fast range go to the C library one by one, so a
// lane's result never depends on its neighbours.
#pragma once

#include "jumpfilter/simd/pack.hpp"

namespace jumpfilter {
namespace detail {

// Adding this rounds to an integer, which then sits in the low bits of the sum.
inline constexpr double rounder = 0x1.8p52;
inline constexpr double ln2_high = 0x1.62e42feep-1, ln2_low = 0x1.a39ef35793c76p-33;
inline constexpr double exp_range = 708;

// Even and odd terms form two short dependency chains in place of one long one.
template <int N>
JUMPFILTER_INLINE Pack polynomial(Pack x, const double (&c)[N]) {
  const Pack square = x * x;
  Pack last = broadcast(c[N - 1]), other = broadcast(c[N - 2]);
#pragma GCC unroll 8
  for (int k = N - 3; k >= 0; k -= 2) last = last * square + c[k];
#pragma GCC unroll 8
  for (int k = N - 4; k >= 0; k -= 2) other = other * square + c[k];
  return N % 2 ? other * x + last : last * x + other;
}

__attribute__((noinline, cold)) inline Pack repair(Pack fast, Mask usable, Pack x,
                                                   double (*exact)(double)) {
  return each_lane([&](int lane) { return usable[lane] ? fast[lane] : exact(x[lane]); });
}

JUMPFILTER_INLINE Pack unless_special(Pack fast, Mask usable, Pack x, double (*exact)(double)) {
  return __builtin_expect(all(usable), 1) ? fast : repair(fast, usable, x, exact);
}

// exp(x) = scale * (1 + excess), for |x| <= exp_range.
struct ReducedExp {
  Pack scale, excess;
};

// Of (exp(r) - 1 - r) / r^2.
inline constexpr double exp_terms[] = {
    0.5000000000000001,     0.16666666666666669,    0.04166666666662413,    0.008333333333330062,
    0.0013888888917213717,  0.00019841269863053618, 2.4801521295954376e-05, 2.7557268459997064e-06,
    2.7620088445409746e-07, 2.510038549551032e-08};

JUMPFILTER_INLINE ReducedExp reduce_exp(Pack x) {
  const Pack shifted = x * 1.4426950408889634 + (rounder + 1023);
  const Pack power = shifted - (rounder + 1023);
  const Pack r = (x - power * ln2_high) - power * ln2_low;
  return {as_pack(as_bits(shifted) << 52), r * r * polynomial(r, exp_terms) + r};
}

// The same without the split, for several packs at once: taking each step in turn for all the packs
// hides its latency. Where a table fits in two registers, a shorter polynomial will do.
template <int N>
JUMPFILTER_INLINE void plain_exp(Pack (&x)[N]) {
#if defined(__AVX512F__) && defined(__AVX512DQ__)
  // clang-format off
  alignas(64) static constexpr double roots[] = {  // 2^(k / 16)
      1.0,                1.0442737824274138, 1.0905077326652577, 1.1387886347566916,
      1.189207115002721,  1.241857812073484,  1.2968395546510096, 1.3542555469368927,
      1.4142135623730951, 1.4768261459394993, 1.5422108254079407, 1.6104903319492543,
      1.681792830507429,  1.7562521603732995, 1.8340080864093424, 1.9152065613971474};
  // clang-format on
  static constexpr double terms[] = {0.008333449934107185, 0.04166666666495362, 0.16666666665296223,
                                     0.5, 1};
  Pack root[N], power[N], sum[N];
#pragma GCC unroll 8
  for (int k = 0; k < N; ++k) {
    const Pack shifted = x[k] * 1.4426950408889634 + rounder / 16;
    root[k] = _mm512_permutex2var_pd(load(roots), (__m512i)shifted, load(roots + 8));
    power[k] = shifted - rounder / 16, sum[k] = broadcast(0.0013889034639665864);
  }
  repeat<N>([&](int k) JUMPFILTER_LAMBDA { x[k] -= power[k] * ln2_high; });
  repeat<N>([&](int k) JUMPFILTER_LAMBDA { x[k] -= power[k] * ln2_low; });
#pragma GCC unroll 8
  for (double term : terms)
    repeat<N>([&](int k) JUMPFILTER_LAMBDA { sum[k] = sum[k] * x[k] + term; });
  repeat<N>([&](int k) JUMPFILTER_LAMBDA { sum[k] = root[k] * x[k] * sum[k] + root[k]; });
  repeat<N>([&](int k)
                JUMPFILTER_LAMBDA { x[k] = _mm512_maskz_scalef_pd(0xff, sum[k], power[k]); });
#else
  Pack shifted[N], sum[N];
  repeat<N>([&](int k) JUMPFILTER_LAMBDA {
    shifted[k] = x[k] * 1.4426950408889634 + rounder;
    const Pack power = shifted[k] - rounder;
    x[k] = (x[k] - power * ln2_high) - power * ln2_low, sum[k] = broadcast(exp_terms[9]);
  });
#pragma GCC unroll 11
  for (int j = 8; j >= -2; --j)
    repeat<N>([&](int k) JUMPFILTER_LAMBDA {
      sum[k] = as_computed(sum[k] * x[k] + (j < 0 ? 1 : exp_terms[j]));
    });
  repeat<N>([&](int k) JUMPFILTER_LAMBDA {
    x[k] = as_pack(as_bits(sum[k]) + (as_bits(shifted[k]) << 52));
  });
#endif
}

__attribute__((noinline)) inline Pack exp_of_any(Pack x) {
  Pack own[] = {x};
  plain_exp(own);
  return unless_special(own[0], abs(x) <= exp_range, x, [](double v) { return std::exp(v); });
}

// For positive, normal, finite x.
JUMPFILTER_INLINE Pack plain_log(Pack x) {
  static constexpr double terms[] = {0.666666666666667,   0.3999999999989827,  0.2857142862653362,
                                     0.22222211043776857, 0.18182895750119193, 0.1533150161114533,
                                     0.1461916613488797};
  constexpr std::uint64_t one = 0x3ff0000000000000, root_half = 0x3fe6a09e667f3bcd;
  // x = 2^power * (1 + f), with 1 + f between sqrt(1/2) and sqrt(2).
  const Bits biased = (as_bits(x) + (one - root_half)) >> 52;
  const Pack power = as_pack(biased | as_bits(broadcast(0x1p52))) - (0x1p52 + 1023);
  const Pack f = as_pack(as_bits(x) - (biased << 52) + one) - 1.0;
  const Pack s = f / (2.0 + f), z = s * s;
  return power * ln2_high + (f - (s * (f - z * polynomial(z, terms)) - power * ln2_low));
}

// sin(x + quarters * pi / 2), for |x| < 1e5.
JUMPFILTER_INLINE Pack turned_sine(Pack x, std::uint64_t quarters) {
  static constexpr double sine_terms[] = {-0.16666666666666666,    0.008333333333330925,
                                          -0.00019841269836722418, 2.755731608381636e-06,
                                          -2.5051127944014188e-08, 1.5917848524808262e-10};
  static constexpr double cosine_terms[] = {0.041666666666666664,   -0.0013888888888887382,
                                            2.480158729874307e-05,  -2.7557317260008837e-07,
                                            2.0876143827993133e-09, -1.1382456778061306e-11};
  const Pack shifted = x * 0.6366197723675814 + rounder, turns = shifted - rounder;
  const Pack r =
      ((x - turns * 0x1.921fb544p0) - turns * 0x1.0b4611a6p-34) - turns * 0x1.3198a2e037073p-69;
  const Pack z = r * r;
  const Pack sine = r + r * z * polynomial(z, sine_terms);
  const Pack cosine = 1.0 + z * (z * polynomial(z, cosine_terms) - 0.5);
  const Bits quadrant = as_bits(shifted) + quarters, odd = 0 - (quadrant & 1);
  return as_pack(((odd & as_bits(cosine)) | (~odd & as_bits(sine))) ^ ((quadrant & 2) << 62));
}

}  // namespace detail

// The functions named `_each` work in place on several packs, faster than on one after another.

template <int N>
JUMPFILTER_INLINE void exp_each(Pack (&x)[N]) {
  constexpr int ways = N < 4 ? N : 4;  // more would run out of registers
#if defined(__AVX512F__) && defined(__AVX512DQ__)
  // Here the scaling overflows and underflows as it should, so no lane is special.
  repeat<N / ways>([&](int part) JUMPFILTER_LAMBDA {
    Pack own[ways];
    repeat<ways>([&](int k) JUMPFILTER_LAMBDA {
      own[k] = max(broadcast(-1000), min(broadcast(1000), x[part * ways + k]));
    });
    detail::plain_exp(own);
    repeat<ways>([&](int k) JUMPFILTER_LAMBDA { x[part * ways + k] = own[k]; });
  });
#else
  repeat<N / ways>([&](int part) JUMPFILTER_LAMBDA {
    Pack own[ways], *given = x + part * ways;
    Mask usable = abs(given[0]) <= detail::exp_range;
    repeat<ways>([&](int k) JUMPFILTER_LAMBDA {
      own[k] = given[k], usable &= abs(given[k]) <= detail::exp_range;
    });
    if (__builtin_expect(all(usable), 1))
      detail::plain_exp(own);
    else
      repeat<ways>([&](int k) JUMPFILTER_LAMBDA { own[k] = detail::exp_of_any(own[k]); });
    repeat<ways>([&](int k) JUMPFILTER_LAMBDA { given[k] = own[k]; });
  });
#endif
}

JUMPFILTER_INLINE Pack exp(Pack x) {
  Pack own[] = {x};
  return exp_each(own), own[0];
}

// exp(x) for x <= 0, cut to zero early enough that its square is never subnormal, which is slow.
template <int N>
JUMPFILTER_INLINE void exp_weight_each(Pack (&x)[N]) {
  Pack own[N];
  repeat<N>([&](int k) JUMPFILTER_LAMBDA { own[k] = x[k]; });
  detail::plain_exp(own);
  repeat<N>([&](int k) JUMPFILTER_LAMBDA { x[k] = select(x[k] > -350.0, own[k], Pack{}); });
}

JUMPFILTER_INLINE Pack exp_weight(Pack x) {
  Pack own[] = {x};
  return exp_weight_each(own), own[0];
}

template <int N>
JUMPFILTER_INLINE void sqrt_each(Pack (&x)[N]) {
#if defined(__AVX512F__) && defined(__AVX512DQ__)
  // Goldschmidt's iteration with Markstein's last step, twice as fast as the instruction.
  constexpr double least = 0x1p-900;
  Pack root[N], half_inverse[N];
  repeat<N>([&](int k) JUMPFILTER_LAMBDA {
    const Pack guess = _mm512_maskz_rsqrt14_pd(0xff, x[k]);
    root[k] = x[k] * guess, half_inverse[k] = 0.5 * guess;
  });
  repeat<2 * N>([&](int turn) JUMPFILTER_LAMBDA {
    const int k = turn % N;
    const Pack error = 0.5 - root[k] * half_inverse[k];
    root[k] += root[k] * error, half_inverse[k] += half_inverse[k] * error;
  });
  // The last bit is right only if these are fused, which an optimiser need not do.
  repeat<N>([&](int k) JUMPFILTER_LAMBDA {
    root[k] = _mm512_fmadd_pd(_mm512_fnmadd_pd(root[k], root[k], x[k]), half_inverse[k], root[k]);
  });
  if (__builtin_expect(!surely_within<N, true, false>(x, least, 0), 0))
    repeat<N>([&](int k) JUMPFILTER_LAMBDA {
      root[k] = select((x[k] >= least) & (x[k] < infinity), root[k], sqrt(x[k]));
    });
  repeat<N>([&](int k) JUMPFILTER_LAMBDA { x[k] = root[k]; });
#else
  repeat<N>([&](int k) JUMPFILTER_LAMBDA { x[k] = sqrt(x[k]); });
#endif
}

JUMPFILTER_INLINE Pack expm1(Pack x) {
  const auto [scale, excess] = detail::reduce_exp(x);
  return detail::unless_special(scale * excess + (scale - 1.0), abs(x) <= detail::exp_range, x,
                                [](double v) { return std::expm1(v); });
}

JUMPFILTER_INLINE Pack log(Pack x) {
  return detail::unless_special(detail::plain_log(x), (x >= 0x1p-1022) & (x < infinity), x,
                                [](double v) { return std::log(v); });
}

JUMPFILTER_INLINE Pack log1p(Pack x) {
  const Pack sum = 1.0 + x, lost = x - (sum - 1.0);
  return detail::unless_special(detail::plain_log(sum) + lost / sum, (x > -1.0) & (x < infinity), x,
                                [](double v) { return std::log1p(v); });
}

JUMPFILTER_INLINE Pack tanh(Pack x) {
  const Pack e = expm1(2.0 * min(broadcast(20), abs(x)));
  return copysign(e / (e + 2.0), x);
}

JUMPFILTER_INLINE Pack sin(Pack x) {
  return detail::unless_special(detail::turned_sine(x, 0), abs(x) < 1e5, x,
                                [](double v) { return std::sin(v); });
}

JUMPFILTER_INLINE Pack cos(Pack x) {
  return detail::unless_special(detail::turned_sine(x, 1), abs(x) < 1e5, x,
                                [](double v) { return std::cos(v); });
}

JUMPFILTER_INLINE Pack hypot(Pack a, Pack b) {
  const Pack sum = a * a + b * b, fast = sqrt(sum);
  const Mask usable = (sum > 0x1p-900) & (sum < infinity);
  if (__builtin_expect(all(usable), 1)) return fast;
  return each_lane([&](int k) { return usable[k] ? fast[k] : std::hypot(a[k], b[k]); });
}

JUMPFILTER_INLINE Pack arctan2(Pack y, Pack x) {
  static constexpr double terms[] = {
      -0.3333333333333333,   0.19999999999995516, -0.14285714284665682, 0.11111111015187018,
      -0.0909090457530649,   0.07692183125376892, -0.06664510525508936, 0.05858140904866328,
      -0.050854078345894844, 0.03923044778479309, -0.019175404711104935};
  constexpr double eighth = 0x1.921fb54442d18p-1, eighth_low = 0x1.1a62633145c07p-55;  // of a turn
  const Pack low = min(abs(x), abs(y)), high = max(abs(x), abs(y));
  // The angle is a whole number of eighths of a turn, plus or minus arctan(t).
  const Mask is_wide = low > 0.41421356237309503 * high, is_steep = abs(y) > abs(x);
  Pack t = select(is_wide, low - high, low) / select(is_wide, low + high, high);
  Pack eighths = select(is_wide, broadcast(1), Pack{});
  eighths = select(is_steep, 2.0 - eighths, eighths), t = select(is_steep, -t, t);
  eighths = select(x < 0.0, 4.0 - eighths, eighths), t = select(x < 0.0, -t, t);
  const Pack z = t * t, rest = t * z * detail::polynomial(z, terms) + eighths * eighth_low;
  const Pack fast = copysign(eighths * eighth + (t + rest), y);
  const Mask usable = (high > 0.0) & (abs(x) + abs(y) < infinity);
  if (__builtin_expect(all(usable), 1)) return fast;
  return each_lane([&](int k) { return usable[k] ? fast[k] : std::atan2(y[k], x[k]); });
}

JUMPFILTER_INLINE Pack rint(Pack x) {
  const Pack size = abs(x);
  return select(size < 0x1p52, copysign((size + 0x1p52) - 0x1p52, x), x);
}

JUMPFILTER_INLINE Pack floor(Pack x) {
  const Pack nearest = rint(x);
  return select(nearest > x, nearest - 1.0, nearest);
}

}  // namespace jumpfilter
