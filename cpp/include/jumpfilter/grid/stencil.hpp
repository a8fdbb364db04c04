// Places a law that is narrower than the lattice's spacing on 13 nodes, keeping 12 of its moments.
#pragma once

#include <Eigen/Core>

namespace jumpfilter {

class Stencil {
 public:
  static constexpr int reach = 6, width = 2 * reach + 1;

  Stencil() {
    // Column k holds the coefficient of y^k in each node's Lagrange polynomial.
    for (int node = 0; node < width; ++node) {
      double product[width + 1] = {0, 1}, scale = 1;
      for (int other = 0; other < width; ++other) {
        if (other == node) continue;
        for (int k = width; k > 0; --k) product[k] = product[k - 1] - (other - reach) * product[k];
        scale *= node - other;
      }
      for (int k = 0; k < width; ++k) coefficients_(node, k) = product[k + 1] / scale;
    }
  }

  // The cumulants count in nodes from the middle one. It is stable for a variance up to 1.
  Eigen::Array<double, width, 1> operator()(double mean, double variance, double third = 0) const {
    Column weights = coefficients_.col(0);
    double moment = 1, previous = 0, before = 0;
    for (int k = 0; k + 1 < width; ++k) {
      const double next =
          mean * moment + (k * variance * previous + (k * (k - 1) / 2) * third * before);
      before = previous, previous = moment, moment = next;
      weights += moment * coefficients_.col(k + 1);
    }
    return weights.head<width>();
  }

 private:
  using Column = Eigen::Array<double, 16, 1>;
  Eigen::Array<double, 16, width> coefficients_ = Eigen::Array<double, 16, width>::Zero();
};

}  // namespace jumpfilter
