// The law of a scalar increment whose jumps have any law, by convolution on a lattice.
//
// Each jump is blurred by a normal law as wide as the spacing. Its density is then so smooth that
// sums over the lattice equal integrals to about nine digits, and the variance that this adds is
// taken out of the noise. All terms are positive, so far tails keep their relative accuracy.
#pragma once

#include <Eigen/Core>

#include "jumpfilter/density/increments.hpp"

namespace jumpfilter {

class AnyJumps {
 public:
  static constexpr double blur = 1.5;  // the variance added to a jump, in squared spacings

  // The law of a jump is a quadrature rule. The lattice has `half` points on each side of 0.
  AnyJumps(const double* nodes, const double* weights, std::size_t count, double spacing, int half,
           Poller& poller)
      : spacing_(spacing), half_(half), one_(Eigen::VectorXd::Zero(2 * half + 1)), poller_(poller) {
    for (std::size_t k = 0; k < count; ++k)
      for_near_points(nodes[k], blur, 7,
                      [&](int j, double density) { one_[j] += weights[k] * density; });
  }

  // Up to `most` jumps. Each variance should be at least that of `most` + 1 blurs.
  void operator()(const Increments& increments, int most, const IncrementLaws& laws) {
    const std::size_t count = increments.count;
    for (std::size_t i = 0; i < count; ++i) {
      const double z = increments.values[i] / std::sqrt(increments.variances[i]);
      laws.log_density[i] = laws.log_without_jumps[i] =
          -increments.jumps[i] - (z * z + std::log(increments.variances[i]) + detail::log_2pi) / 2;
      if (!laws.below) continue;
      laws.below[i] = laws.above[i] = 0;
      detail::add_normal_tails(std::exp(-increments.jumps[i]), z, laws.below[i], laws.above[i]);
    }
    Eigen::VectorXd sum = one_;
    double log_factorial = 0;
    for (int n = 1, open = 1; n <= most && open > 0; ++n) {
      if (n > 1) sum = convolved(sum);
      log_factorial += std::log(n), open = 0;
      const double log_peak = std::log(sum.maxCoeff() / spacing_);
      for (std::size_t i = 0; i < count; ++i) {
        const double jumps = increments.jumps[i];
        const double log_chance = n * std::log(jumps) - jumps - log_factorial;
        const bool matters = log_chance + log_peak > laws.log_density[i] - 23;
        open += matters || n < jumps;
        if (matters) add_term(increments, i, n, sum, log_chance, laws);
      }
    }
  }

 private:
  // Calls use(index, density) for the points within `reach` standard deviations of a normal law.
  // The variance and the density are in units of the spacing.
  template <class Use>
  void for_near_points(double mean, double variance, double reach, Use use) const {
    const double place = mean / spacing_ + half_, margin = reach * std::sqrt(variance);
    const double first = std::max(0.0, std::ceil(place - margin));
    const double last = std::min(2.0 * half_, place + margin), gap = first - place;
    if (!(first <= last)) return;
    double density = std::exp(-gap * gap / (2 * variance)) / std::sqrt(2 * M_PI * variance);
    double ratio = std::exp(-(gap + 0.5) / variance);
    const double bend = std::exp(-1 / variance);
    for (int j = int(first), end = int(last); j <= end; ++j, density *= ratio, ratio *= bend)
      use(j, density);
    poller_.spend(30 + 2 * int(last - first));
  }

  void add_term(const Increments& increments, std::size_t i, int n, const Eigen::VectorXd& sum,
                double log_chance, const IncrementLaws& laws) const {
    const double value = increments.values[i];
    const double variance =
        std::max(blur, increments.variances[i] / spacing_ / spacing_ - n * blur);
    double total = 0;
    // The points that matter are near, unless the jumps cannot get there.
    for (const double reach : {8.0, 36.0}) {
      total = 0;
      for_near_points(value, variance, reach, [&](int j, double own) { total += sum[j] * own; });
      if (total > 1e-7) break;
    }
    const double term = log_chance + std::log(total / spacing_);
    double& log = laws.log_density[i];
    if (total > 0) log = std::max(log, term) + std::log1p(std::exp(-std::abs(log - term)));
    if (!laws.below) return;
    const double chance = std::exp(log_chance), sd = std::sqrt(variance);
    for (int j = 0; j < sum.size(); ++j)
      detail::add_normal_tails(chance * sum[j], (value / spacing_ + half_ - j) / sd, laws.below[i],
                               laws.above[i]);
    poller_.spend(10 * sum.size());
  }

  Eigen::VectorXd convolved(const Eigen::VectorXd& masses) const {
    Eigen::VectorXd result = Eigen::VectorXd::Zero(masses.size());
    for (int shift = -half_; shift <= half_; ++shift) {
      const double weight = one_[half_ + shift];
      if (weight < 1e-150) continue;  // subnormal products are slow
      const Eigen::Index length = masses.size() - std::abs(shift);
      result.segment(std::max(shift, 0), length) +=
          weight * masses.segment(std::max(-shift, 0), length);
      poller_.spend(length / 4);
    }
    return (result.array() < 1e-150).select(0, result);
  }

  double spacing_;
  int half_;
  Eigen::VectorXd one_;  // the masses of one blurred jump
  Poller& poller_;
};

}  // namespace jumpfilter
