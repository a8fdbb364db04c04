// With normal jumps, the law of an increment is a Poisson mixture of normal laws (Merton 1976).
#pragma once

#include <vector>

#include "jumpfilter/density/increments.hpp"

namespace jumpfilter {

class NormalJumps {
 public:
  // The components of a jump are independent, with these means and variances.
  NormalJumps(const double* means, const double* variances, int dimension)
      : d_(dimension), means_(means), variances_(variances), values_(dimension * lanes) {}

  void operator()(const Increments& increments, const IncrementLaws& laws, Poller& poller) {
    for (std::size_t first = 0; first < increments.count; first += lanes) {
      const int used = int(std::min<std::size_t>(lanes, increments.count - first));
      const auto gather = [&](const double* from, int stride) {
        return each_lane(
            [&](int lane) { return from[(first + std::min(lane, used - 1)) * stride]; });
      };
      for (int k = 0; k < d_; ++k) store(&values_[k * lanes], gather(increments.values + k, d_));
      const Pack variance = gather(increments.variances, 1), jumps = gather(increments.jumps, 1);
      Pack top = broadcast(-infinity), total{};
      const std::size_t count = list_terms(variance, jumps, top);
      for (std::size_t n = 0; n < count; ++n)
        total += exp_weight(term(n, exponent) - top) * sqrt(term(n, narrowing));
      const Pack scale = -0.5 * d_ * (log(variance) + detail::log_2pi);
      const Pack density = select(top > -infinity, scale + top + log(total), top);
      const Pack without_jumps = scale + term(0, exponent);
      if (slopes) add_slopes(variance, jumps, top, total, count, used);
      for (int lane = 0; lane < used; ++lane) {
        const std::size_t i = first + lane;
        laws.log_density[i] = density[lane], laws.log_without_jumps[i] = without_jumps[lane];
        if (laws.below) add_tails(increments, i, count, laws);
      }
      poller.spend(10LL * d_ * count);
    }
  }

  // If set, it gains five derivatives of the sum of the log densities, in one dimension: by a drift
  // per unit of the noise's variance, by the logs of that variance and of the rate of jumps, and by
  // the mean and the variance of a jump.
  double* slopes = nullptr;

 private:
  void add_slopes(Pack variance, Pack jumps, Pack top, Pack total, std::size_t count, int used) {
    Pack sums[5] = {};
    for (std::size_t n = 0; n < count; ++n) {
      const Pack share = exp_weight(term(n, exponent) - top) * sqrt(term(n, narrowing)) / total;
      const Pack precision = term(n, narrowing) / variance;
      const Pack pull = (load(values_.data()) - double(n) * *means_) * precision;
      const Pack by_mean = share * pull, by_variance = 0.5 * share * (pull * pull - precision);
      sums[0] += by_mean * variance, sums[1] += by_variance * variance;
      sums[2] += share * (double(n) - jumps);
      sums[3] += by_mean * double(n), sums[4] += by_variance * double(n);
    }
    for (int k = 0; k < 5; ++k)
      for (int lane = 0; lane < used; ++lane) slopes[k] += sums[k][lane];
  }

  // A term is exp(exponent) sqrt(narrowing) times the peak of the noise's density.
  enum Part { exponent, narrowing };

  Pack term(std::size_t n, Part part) const { return load(&terms_[(2 * n + part) * lanes]); }

  // Returns their number, and sets the largest exponent. Past the mean number of jumps, the Poisson
  // probabilities fall ever faster.
  std::size_t list_terms(Pack variance, Pack jumps, Pack& top) {
    const Pack log_jumps = log(jumps);
    Pack log_chance = -jumps;
    for (std::size_t n = 0;; ++n) {
      if (n == logs_.size()) {
        logs_.push_back(std::log(double(n + 1)));
        terms_.resize(2 * (n + 1) * lanes);
      }
      Pack own = log_chance, ratio = broadcast(1);
      for (int k = 0; k < d_; ++k) {
        const Pack precision = 1.0 / (variance + double(n) * variances_[k]);
        const Pack gap = load(&values_[k * lanes]) - double(n) * means_[k];
        own -= 0.5 * gap * gap * precision, ratio *= variance * precision;
      }
      store(&terms_[2 * n * lanes], own), store(&terms_[(2 * n + 1) * lanes], ratio);
      top = max(top, own);
      log_chance += log_jumps - logs_[n];
      if (all((jumps < double(n + 1)) & ((log_chance < top - 28.0) | (log_chance < -1e6))))
        return n + 1;
    }
  }

  void add_tails(const Increments& increments, std::size_t i, std::size_t count,
                 const IncrementLaws& laws) const {
    double log_chance = -increments.jumps[i];
    laws.below[i] = laws.above[i] = 0;
    for (std::size_t n = 0; n < count; ++n) {
      const double sd = std::sqrt(increments.variances[i] + double(n) * *variances_);
      const double z = (increments.values[i] - double(n) * *means_) / sd;
      detail::add_normal_tails(std::exp(log_chance), z, laws.below[i], laws.above[i]);
      log_chance += std::log(increments.jumps[i]) - logs_[n];
    }
  }

  int d_;
  const double *means_, *variances_;
  std::vector<double> values_, terms_, logs_;  // the last has log(n + 1) for each term
};

}  // namespace jumpfilter
