// The probabilities of a large count over a bin, jointly with the chain's states at its two ends.
// They are the coefficient of z^count in exp((M + (z - 1) diag(rates)) t), which Cauchy's integral
// gives on a circle through the saddle point. Only a short arc matters, so for rates well above
// zero the cost grows as the root of the count.
#pragma once

#include <Eigen/Core>
#include <complex>
#include <vector>

#include "jumpfilter/chain/wide.hpp"
#include "jumpfilter/run/monitor.hpp"

namespace jumpfilter {

class LargeCount {
 public:
  static constexpr double least_count = 100;  // below it, a counter in the state is as quick
  static constexpr double most_count = 1e7;
  static constexpr int most_states = 32;

  // Both are multiplied by the width of the bin.
  LargeCount(Eigen::MatrixXd generator, Eigen::VectorXd means, double count, Poller& poller)
      : generator_(std::move(generator)),
        means_(std::move(means)),
        count_(count),
        poller_(poller) {}

  // By rows. Empty unless each entry stands clear of its rounding errors.
  std::vector<Wide> matrix() {
    const int n = int(means_.size());
    Eigen::MatrixXi reaches = (generator_.array() > 0).cast<int>();
    reaches.diagonal().setOnes();
    for (int length = 1; length < n; length *= 2) reaches = (reaches * reaches).cwiseMin(1).eval();
    std::vector<Wide> found(n * n);
    Eigen::MatrixXd errors = Eigen::MatrixXd::Constant(n, n, HUGE_VAL);  // relative
    for (int from = 0; from < n; ++from) {
      for (int to = 0; to < n; ++to) {
        if (errors(from, to) < 1e-9) continue;
        std::vector<int> states;  // those on the way, as any other could drown the entry
        for (int k = 0; k < n; ++k)
          if (reaches(from, k) && reaches(k, to)) states.push_back(k);
        if (states.empty() || means_(states).maxCoeff() == 0) continue;
        integrate(states, from, to, found, errors);
        if (!(errors(from, to) < 1e-5)) return {};
      }
    }
    return found;
  }

 private:
  template <class Number>
  using Matrix = Eigen::Matrix<Number, Eigen::Dynamic, Eigen::Dynamic>;

  // The exponential over exp(log_scale). At a real z nothing cancels, so each entry is accurate.
  template <class Number>
  Matrix<Number> generating(Number z, Number& log_scale) {
    const Eigen::Index n = block_.rows();
    Matrix<Number> a = block_.cast<Number>(), next(n, n);
    a.diagonal() += (z - 1.0) * block_means_.cast<Number>();
    Eigen::Index lowest;
    a.diagonal().real().minCoeff(&lowest);
    const Number shift = a(lowest, lowest);
    a.diagonal().array() -= shift;
    const double norm = a.cwiseAbs2().cwiseSqrt().rowwise().sum().maxCoeff();
    const int squarings = std::max(0, std::ilogb(norm + 0.1) + 2);
    a *= std::ldexp(1, -squarings);
    Matrix<Number> sum = Matrix<Number>::Identity(n, n);
    for (Eigen::Index k = 13 + n; k > 0; --k) {
      next.noalias() = a.lazyProduct(sum);
      sum = next * (1 / double(k));
      sum.diagonal().array() += 1.0;
    }
    double power = 0;
    for (int k = 0; k < squarings; ++k) {
      next.noalias() = sum.lazyProduct(sum);
      const int own = std::ilogb(next.cwiseAbs2().maxCoeff() + 1e-300) / 2;
      sum = next * std::ldexp(1, -own), power = 2 * power + own;
    }
    poller_.spend((14 + n + squarings) * n * n * n);
    log_scale = shift + power * std::log(2.0);
    return sum;
  }

  // The radius at which an entry's integrand is least, by golden sections of its logarithm.
  double saddle(int from, int to) {
    const auto height = [&](double log_radius) {
      double log_scale;
      const double entry = generating(std::exp(log_radius), log_scale)(from, to);
      return std::log(entry + 1e-300) + log_scale - count_ * log_radius;
    };
    const double most = block_means_.maxCoeff(), share = 0.381966011250105;
    double low = std::log(count_ / most);
    double high = std::log(count_ / std::max(block_means_.minCoeff(), 1e-3 * most)) + 0.5;
    double best = low + share * (high - low), least = height(best);
    while (high - low > 1 / count_) {
      const bool is_above = high - best > best - low;
      const double trial = best + share * ((is_above ? high : low) - best), found = height(trial);
      if (found < least)
        (is_above ? low : high) = best, best = trial, least = found;
      else
        (is_above ? high : low) = trial;
    }
    return std::exp(best);
  }

  // On the circle that suits one entry. It also fills any other that comes out more accurate.
  void integrate(const std::vector<int>& states, int from, int to, std::vector<Wide>& found,
                 Eigen::MatrixXd& errors) {
    const auto place = [&](int state) {
      return int(std::find(states.begin(), states.end(), state) - states.begin());
    };
    block_ = generator_(states, states), block_means_ = means_(states);
    const double radius = saddle(place(from), place(to));
    const double top = radius * block_means_.maxCoeff(), least = radius * block_means_.minCoeff();
    // The rule confuses counts that are this far apart, so there must be no such other count.
    const double points =
        2 * std::ceil(std::max(count_, top + 12 * std::sqrt(top) + 50 - count_) / 2) + 1;
    const double spacing = 2 * 3.141592653589793 / points;
    double log_peak;
    const Eigen::MatrixXd peak = generating(radius, log_peak);
    Eigen::MatrixXd sum = peak;
    double used = 1;
    for (double k = 1; 2 * k < points && least * (1 - std::cos(k * spacing)) < 40; ++k, used += 2) {
      std::complex<double> log_scale, turn(0, std::fmod(k * count_, points) * spacing);
      const auto own = generating(std::polar(radius, k * spacing), log_scale);
      sum += 2 * (own * std::exp(log_scale - log_peak - turn)).real();
    }
    const double rounding = 2e-16 * (10 + top + block_.cwiseAbs().maxCoeff()) * std::sqrt(used);
    const Wide scale = Wide::from_log(log_peak - count_ * std::log(radius) - std::log(points));
    for (std::size_t i = 0; i < states.size(); ++i) {
      for (std::size_t j = 0; j < states.size(); ++j) {
        const double error = rounding * peak(i, j) / sum(i, j);
        if (!(sum(i, j) > 1e-250 && error < errors(states[i], states[j]))) continue;
        errors(states[i], states[j]) = error;
        found[states[i] * means_.size() + states[j]] = scale * sum(i, j);
      }
    }
  }

  const Eigen::MatrixXd generator_;
  const Eigen::VectorXd means_;
  const double count_;
  Poller& poller_;
  Eigen::MatrixXd block_;
  Eigen::VectorXd block_means_;
};

}  // namespace jumpfilter
