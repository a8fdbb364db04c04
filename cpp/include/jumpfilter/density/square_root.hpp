// The transition law of Feller's square-root diffusion is a Poisson mixture of gamma laws, or a
// scaled noncentral chi-squared law (Cox, Ingersoll and Ross 1985).
#pragma once

#include <algorithm>
#include <cmath>

#include "jumpfilter/formula/special.hpp"

namespace jumpfilter {

// At y, of the mixture over j ~ Poisson(mean) of Gamma(shape + j, 1).
inline double poisson_gamma_log_density(double shape, double mean, double y) {
  if (!(y > 0 && y < INFINITY && mean < INFINITY)) return -INFINITY;
  if (mean == 0) return (shape - 1) * std::log(y) - y - log_gamma(shape);
  // The density is (y / mean)^(order / 2) exp(-mean - y) I(z), with Bessel's function I.
  const double order = shape - 1, z = 2 * std::sqrt(mean) * std::sqrt(y);
  const double root = std::hypot(order, z);
  if (root > 2000) {  // Debye's expansion, as the terms of the series would cancel
    const double p = order * order / (root * root), gap = std::sqrt(mean) - std::sqrt(y);
    const double terms = ((3 - 5 * p) / 24 + (81 + p * (385 * p - 462)) / (1152 * root)) / root;
    return order * std::log(2 * y / (order + root)) + order * order / (root + z) - gap * gap -
           0.5 * std::log(2 * M_PI * root) + std::log1p(terms);
  }
  const double product = mean * y, top = std::max(0.0, std::floor((root - order) / 2));
  const double first = std::max(top, shape > 0 ? 0.0 : 1.0);
  double sum = 1;
  for (double j = first + 1, term = 1; term > 1e-17 * sum; ++j)
    sum += term *= product / (j * (j + order));
  for (double j = first, term = 1; j > 0 && term > 1e-17 * sum; --j)
    sum += term *= j * (j + order) / product;
  return first * std::log(mean) + (first + order) * std::log(y) - mean - y - log_gamma(first + 1) -
         log_gamma(first + shape) + std::log(sum);
}

}  // namespace jumpfilter
