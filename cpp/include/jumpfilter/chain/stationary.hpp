// The stationary law of an irreducible chain by Grassmann, Taksar and Heyman's elimination, which
// never subtracts and so keeps even the smallest probability accurate.
#pragma once

#include <Eigen/Core>
#include <vector>

#include "jumpfilter/chain/wide.hpp"
#include "jumpfilter/run/monitor.hpp"

namespace jumpfilter {

// The diagonal of `rates` is ignored.
inline std::vector<double> stationary_law(Eigen::MatrixXd rates, Poller& poller) {
  const Eigen::Index n = rates.rows();
  for (Eigen::Index k = n - 1; k > 0; --k) {
    poller.spend(k * k / 4);
    rates.col(k).head(k) /= rates.row(k).head(k).sum();
    for (Eigen::Index j = 0; j < k; ++j)
      if (rates(k, j) > 0) rates.col(j).head(k) += rates(k, j) * rates.col(k).head(k);
  }
  std::vector<Wide> weights(n);
  Wide total = weights[0] = 1;
  for (Eigen::Index k = 1; k < n; ++k) {
    for (Eigen::Index i = 0; i < k; ++i) weights[k] += weights[i] * rates(i, k);
    total += weights[k];
  }
  std::vector<double> law;
  for (const Wide& weight : weights) law.push_back(weight.over(total));
  return law;
}

}  // namespace jumpfilter
