// Scalar functions that the C library lacks or does not offer in a thread-safe form.
#pragma once

#include <cmath>

namespace jumpfilter {

inline double log_gamma(double x) {
#if defined(__GLIBC__)
  int sign;  // plain lgamma writes the sign to a global
  return ::lgamma_r(x, &sign);
#else
  return std::lgamma(x);
#endif
}

// log(k!) - (k log k - k). Log masses built on it stay accurate for counts in the billions, where
// the factorial itself would cancel against terms of its own size.
inline double stirling_rest(double k) {
  if (k == 0) return 0;
  if (!(k >= 30)) return log_gamma(k + 1) - k * std::log(k) + k;
  const double z = 1 / (k * k);
  return 0.9189385332046728 + std::log(k) / 2 +
         (1.0 / 12 - z * (1.0 / 360 - z * (1.0 / 1260 - z / 1680))) / k;
}

// The derivative of log_gamma: reflected, raised past 10, and then by its asymptotic series.
inline double digamma(double x) {
  constexpr double pi = 3.141592653589793;
  if (x < 0) return digamma(1 - x) - pi / std::tan(pi * x);
  double sum = 0;
  for (; x < 10; x += 1) sum -= 1 / x;
  const double z = 1 / (x * x);
  const double tail = 1.0 / 240 - z * (1.0 / 132 - z * (691.0 / 32760));
  return sum + std::log(x) - 0.5 / x -
         z * (1.0 / 12 - z * (1.0 / 120 - z * (1.0 / 252 - z * tail)));
}

// The log of the normal probability below z, by the asymptotic series where erfc would underflow.
inline double log_normal_cdf(double z) {
  const double far = std::erfc(std::abs(z) * 0.7071067811865476) / 2, r = 1 / (z * z);
  if (!(z < -35)) return z > 0 ? std::log1p(-far) : std::log(far);
  const double series = -r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r))));
  return std::log1p(series) - z * z / 2 - std::log(-z) - 0.9189385332046728;
}

// The z <= 0 with normal probability p below it, for 0 < p <= 1/2: Halley's iteration on erfc.
inline double lower_normal_quantile(double p) {
  constexpr double root_two_pi = 2.5066282746310002;
  const double depth = -2 * std::log(p);
  double z =
      p > 0.1 ? (p - 0.5) * root_two_pi : -std::sqrt(depth - std::log(6.283185307179586 * depth));
  for (int round = 0; round < 8; ++round) {
    const double step = (std::erfc(-z * 0.7071067811865476) / 2 / p - 1) * root_two_pi *
                        std::exp((z * z - depth) / 2);
    z -= step / (1 + z * step / 2);
    if (!(std::abs(step) > 1e-6)) break;
  }
  return z;
}

#if defined(__FMA__) || defined(__aarch64__)
inline constexpr bool has_fma = true;
#else
inline constexpr bool has_fma = false;
#endif

// The remainder with the sign of the divisor, as in NumPy.
inline double modulo(double a, double b) {
  // With a fused product this is exact, and several times as fast as the C library.
  const double quotient = std::trunc(a / b);
  double rest = has_fma && std::abs(quotient) < 0x1p52 ? std::fma(-quotient, b, a) : NAN;
  if (!(rest > 0 ? a > 0 : rest < 0 && a < 0)) rest = std::fmod(a, b);
  return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

}  // namespace jumpfilter
