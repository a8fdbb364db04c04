// Conditions a normal law on a row of data, by linearising at the mode of the result.
#pragma once

#include <Eigen/Cholesky>

#include "jumpfilter/extended/model.hpp"
#include "jumpfilter/kalman/sensor.hpp"

namespace jumpfilter {

class IteratedUpdate {
 public:
  using Matrix = Eigen::MatrixXd;
  using Vector = Eigen::VectorXd;
  using Law = FactoredNormal<Eigen::Dynamic>;

  IteratedUpdate(const ExtendedChannel& channel, int size, PointEvaluator& evaluate)
      : channel_(channel),
        evaluate_(evaluate),
        n_(size),
        k_(channel.values),
        sensor_(KalmanChannel{k_, {}, {}, -1, {}}, size),
        numbers_(channel.update.lenient->outputs()) {}

  // Returns the log density of the row. If that is -infinity, the law is as it was.
  double operator()(Law& law, double time, const double* row, int width, double* innovation) {
    time_ = time;
    evaluate_.set_row(row, width);
    linearize(*channel_.update.strict, law.mean);
    converged = true;
    return k_ > 0 ? gauss_newton(law, innovation) : laplace(law);
  }

  bool converged = true;

 private:
  static constexpr int most_iterations = 100;

  void linearize(const Function& function, const Vector& state) {
    evaluate_.place(0, time_, state);
    const Column* values = evaluate_(function, 1, true);
    for (Eigen::Index k = 0; k < numbers_.size(); ++k) numbers_[k] = values[k][0];
  }

  // The iterated extended Kalman update. The noise stays that at the predicted mean.
  double gauss_newton(Law& law, double* innovation) {
    const Law prior = law;
    const Vector noise = numbers_.tail(k_ * k_), spreads = standard_deviations(prior);
    const auto count_present = [&] { return k_ - numbers_.head(k_).array().isNaN().count(); };
    const auto present = count_present();
    Vector point = prior.mean, move = Vector::Zero(n_);
    double density = 0, share = 1, last_size = infinity;
    for (int iteration = 0; iteration < most_iterations; ++iteration) {
      if (iteration > 0) linearize(*channel_.update.lenient, point);
      if (count_present() < present || !numbers_.segment(k_, k_ * n_).allFinite()) {
        if (iteration == 0) refuse();
        point -= (move /= 2);  // back towards the function's domain
        continue;
      }
      numbers_.tail(k_ * k_) = noise;
      law = prior, density = 0;
      const auto& readings = sensor_.read(numbers_.data());
      if (innovation && iteration == 0)
        sensor_.write_innovation(numbers_.data(), 1, prior, innovation);
      for (const auto& [h, value, variance] : readings) {
        const double surprise = value - h.dot(law.mean), total = law.observe(h, variance, surprise);
        if (total > 0)
          density -= (surprise * surprise / total + std::log(2 * M_PI * total)) / 2;
        else if (std::abs(surprise) > 1e-7 * (std::abs(value) + h.cwiseProduct(point).norm()))
          return law = prior, -infinity;  // a value that was certain has probability one or zero
      }
      move = law.mean - point;
      const double size =
          (move.array().abs() / (1e-10 * spreads.array() + 1e-14 * point.array().abs() + 1e-300))
              .maxCoeff();
      if (size <= 1) return density;
      if (iteration > 2 && size > 0.9 * last_size) share /= 2;  // the iterates oscillate
      point += (move *= share), last_size = size;
    }
    return converged = last_size < 1e6, density;
  }

  // Laplace's approximation, by Newton's method in coordinates in which the prior is standard.
  double laplace(Law& law) {
    if (!(numbers_[0] > -infinity) || !law.scales.any()) return numbers_[0];
    if (!numbers_.allFinite()) refuse();
    const Matrix root = law.factor * law.scales.cwiseSqrt().asDiagonal();
    Vector point = Vector::Zero(n_);
    Eigen::LLT<Matrix> curvature;
    double height = numbers_[0];
    converged = false;
    for (int iteration = 0; iteration < most_iterations && !converged; ++iteration) {
      const Eigen::Map<const Matrix> bend(numbers_.data() + 1 + n_, n_, n_);
      const Matrix own = root.transpose().lazyProduct(bend).eval().lazyProduct(root);
      double shift = 1;  // it is raised where the posterior is not concave
      while (curvature.compute(own + shift * Matrix::Identity(n_, n_)).info() != Eigen::Success)
        shift *= 4;
      Vector move = curvature.solve(root.transpose().lazyProduct(numbers_.segment(1, n_)) - point);
      converged = move.norm() < 1e-9 && shift == 1;
      for (; move.norm() >= 1e-9; move /= 2) {
        linearize(*channel_.update.lenient, law.mean + root.lazyProduct(point + move));
        const double reached = numbers_[0] - (point + move).squaredNorm() / 2;
        if (!numbers_.allFinite() || reached < height - 1e-12 * (1 + std::abs(height))) continue;
        point += move, height = reached;
        break;
      }
      if (move.norm() < 1e-9) break;
    }
    const Matrix half = curvature.matrixL().solve(Matrix::Identity(n_, n_));
    const Matrix after = root.lazyProduct(half.transpose());
    law = Law(law.mean + root.lazyProduct(point), after.lazyProduct(after.transpose()));
    return height + half.diagonal().array().log().sum();
  }

  [[noreturn]] void refuse() const {
    throw ModelError("the law of the data has no finite derivative at the mean, " +
                     evaluate_.describe() + "; start from another mean, or use jf.Particles()");
  }

  const ExtendedChannel& channel_;
  PointEvaluator& evaluate_;
  int n_, k_;
  Sensor<Eigen::Dynamic> sensor_;
  Vector numbers_;
  double time_ = 0;
};

}  // namespace jumpfilter
