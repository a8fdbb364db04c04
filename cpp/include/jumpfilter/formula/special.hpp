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

// The remainder with the sign of the divisor, as in NumPy.
inline double modulo(double a, double b) {
  const double rest = std::fmod(a, b);
  return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

}  // namespace jumpfilter
