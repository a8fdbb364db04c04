// With normal jumps the law of an increment is a Poisson mixture of normal laws, as in Merton
// (1976).
#pragma once

#include <vector>

#include "jumpfilter/density/increments.hpp"

namespace jumpfilter {

class NormalJumps {
 public:
  // The components of a jump are independent, with these means and variances.
  NormalJumps(const double* means, const double* variances, int dimension)
      : d_(dimension), means_(means), variances_(variances) {}

  void operator()(const Increments& increments, const IncrementLaws& laws, Poller& poller) {
    for (std::size_t i = 0; i < increments.count; ++i) {
      const double variance = increments.variances[i], jumps = increments.jumps[i];
      // Even times have gaps that differ by rounding alone.
      if (!(std::abs(variance - variance_) <= 1e-11 * variance &&
            std::abs(jumps - jumps_) <= 1e-11 * jumps))
        variance_ = variance, jumps_ = jumps, terms_.clear();
      const double* value = increments.values + i * d_;
      const std::size_t count = sum(value, laws.log_density[i], poller);
      laws.log_without_jumps[i] = logs_[0];
      if (!laws.below) continue;
      laws.below[i] = laws.above[i] = 0;
      for (std::size_t n = 0; n < count; ++n) {
        const double sd = std::sqrt(variance_ + double(n) * *variances_);
        detail::add_normal_tails(std::exp(log_poisson(double(n))),
                                 (*value - double(n) * *means_) / sd, laws.below[i], laws.above[i]);
      }
    }
  }

 private:
  double log_poisson(double n) const {
    int sign;
    return n > 0 ? n * std::log(jumps_) - jumps_ - lgamma_r(n + 1, &sign) : -jumps_;
  }

  // For `group` numbers of jumps: the logs of the terms' peaks, then for each component their
  // means and minus half their precisions.
  const double* terms(std::size_t first) {
    const std::size_t rows = 1 + 2 * d_;
    if (terms_.size() == first * rows) {
      terms_.resize((first + group) * rows);
      for (int j = 0; j < group; ++j) {
        double *own = &terms_[first * rows + j], n = double(first + j);
        own[0] = log_poisson(n);
        for (int k = 0; k < d_; ++k) {
          const double variance = variance_ + n * variances_[k];
          own[0] -= (std::log(variance) + detail::log_2pi) / 2;
          own[(1 + 2 * k) * group] = n * means_[k], own[(2 + 2 * k) * group] = -0.5 / variance;
        }
      }
    }
    return &terms_[first * rows];
  }

  // Returns the number of terms. Past the mean number of jumps their peaks fall ever faster.
  std::size_t sum(const double* value, double& log_density, Poller& poller) {
    double top = -infinity;
    std::size_t count = 0;
    for (bool is_enough = false; !is_enough; count += group) {
      const double* own = terms(count);
      if (logs_.size() < count + group) logs_.resize(2 * (count + group));
      for (int j = 0; j < group; j += lanes) {
        Pack log = load(own + j);
        for (int k = 0; k < d_; ++k) {
          const Pack gap = value[k] - load(own + (1 + 2 * k) * group + j);
          log += gap * gap * load(own + (2 + 2 * k) * group + j);
        }
        store(&logs_[count + j], log);
        for (int lane = 0; lane < lanes; ++lane) top = std::max(top, double(log[lane]));
      }
      is_enough = double(count + group) > jumps_ &&
                  (!(own[group - 1] > top - 37) || double(count) > 2 * jumps_ + most_extra);
      poller.spend(10 * d_);
    }
    Pack total{};
    for (std::size_t n = 0; n < count; n += lanes) total += exp_weight(load(&logs_[n]) - top);
    log_density = top > -infinity ? top + std::log(total_of(total)) : top;
    return count;
  }

  static constexpr double most_extra = 1e5;  // so many jumps have a log probability below -4e4

  int d_;
  const double *means_, *variances_;
  double variance_ = NAN, jumps_ = NAN;
  std::vector<double> terms_, logs_;
};

}  // namespace jumpfilter
