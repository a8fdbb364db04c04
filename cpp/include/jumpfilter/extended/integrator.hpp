// Solves the equations of the mean, of its derivative F by the starting point, and of the
// covariance Q that the noise adds. The method is the linearly implicit Euler step with
// extrapolation (Hairer and Wanner, Solving ODEs II, section IV.9), which serves stiff equations
// too. Its sequences of substeps share each evaluation of the model, one to a vector lane.
#pragma once

#include <Eigen/LU>
#include <array>
#include <cfloat>

#include "jumpfilter/extended/model.hpp"
#include "jumpfilter/signal/steps.hpp"

namespace jumpfilter {

class MomentIntegrator {
 public:
  using Matrix = Eigen::MatrixXd;
  using Vector = Eigen::VectorXd;

  MomentIntegrator(const ExtendedModel& model, PointEvaluator& evaluate)
      : model_(model),
        evaluate_(evaluate),
        n_(model.size()),
        random_(model.is_random()),
        moments_(n_, random_ ? 1 + 2 * n_ : 1),
        jacobian_(n_, n_),
        product_(n_, n_),
        solver_(n_) {
    slopes_ = next_ = error_ = moments_;
    peaks_.setZero(n_);
    drifts_.resize(n_, finest + 1), moves_.resize(n_, finest + 1);
    for (int j = 0; j < order; ++j) {
      weights_[j] = 1, lower_weights_[j] = j > 0;
      for (int k = 0; k < order; ++k) {
        const double factor = k == j ? 1 : double(substeps(j)) / (j - k);
        weights_[j] *= factor, lower_weights_[j] *= k > 0 ? factor : 1;
      }
    }
  }

  // `spreads` are the standard deviations at the start. Returns the mean, then F and Q if anything
  // is random, side by side.
  const Matrix& solve(const Vector& mean, const Vector& spreads, double from, double to,
                      double max_step) {
    const Steps whole(from, to, infinity);
    first_ = whole.begin(0), last_ = whole.end(0), from_ = from;
    moments_.setZero();
    moments_.col(0) = mean;
    if (random_) moments_.middleCols(1, n_).setIdentity();
    const double span = to - from;
    for (double done = 0, attempts = -span / max_step; done < span;) {
      const double wanted = std::min(step, max_step), left = span - done;
      const double length = left / std::max(1.0, std::ceil(left / wanted * (1 - 1e-9)));
      peaks_ = peaks_.cwiseMax(moments_.col(0).cwiseAbs());
      double excess = attempt(done, length, spreads, length < 1e-10 * std::max(done, 1e-6 * span));
      // A long move could pass over a narrow feature of the drift.
      if (length > 1e-3 * span && excess < infinity)
        excess = std::max(excess, std::pow(reach(), order));
      const double factor = std::clamp(0.85 * std::pow(excess, -1.0 / order), 0.1, 5.0);
      if (excess <= 1) {
        moments_.swap(next_);
        done = length == left ? span : done + length;
        step = std::max(factor * length, factor >= 1 ? wanted : 0);
      } else {
        step = excess < infinity ? factor * length : length / 10;
        if (step < 4 * DBL_EPSILON * done || step < 1e-40 * span) refuse(done, "it explodes");
      }
      const long long cost = 2000 + (random_ ? 50LL : 2LL) * n_ * n_ * n_;
      evaluate_.workspace.poller.spend(cost);
      if ((work += double(cost)) > model_.most_work || ++attempts > most_steps)
        refuse(done, "it needs too many steps");
    }
    return moments_;
  }

  double step = infinity;  // the next that it will try
  double work = 0;

 private:
  static constexpr int order = 6;
  static constexpr double tolerance = 1e-9, spread_tolerance = 1e-7;
  static constexpr double most_steps =
      1e6;  // between two knots, beyond those that max_step asks for
  static constexpr int substeps(int sequence) { return sequence + 2; }
  static constexpr int finest = order + 1;  // the substeps of the last sequence

  // A function that changes abruptly at a knot is read on this side of it.
  double time_at(double elapsed) const {
    return std::min(std::max(from_ + elapsed, first_), last_);
  }

  // Sets `next_`, and returns its error as a multiple of what is allowed. Only a step
  // that `is_tiny` can cross a jump of the drift at zero, where no relative error is small.
  double attempt(double elapsed, double length, const Vector& spreads, bool is_tiny) {
    for (int j = 0; j < order; ++j) changes_[j].setZero(n_, moments_.cols());
    for (int round = 0; round <= finest; ++round) {
      for (int j = 0; j < order; ++j) {
        const double share = std::min(1.0, (round + 1.0) / substeps(j));
        evaluate_.place(j, time_at(elapsed + share * length), moments_.col(0) + changes_[j].col(0));
      }
      // The Jacobian of all the sequences must be the same.
      evaluate_.place(order, time_at(elapsed), moments_.col(0));
      const Column* values = evaluate_(*model_.dynamics.lenient, order + 1);
      if (round == 0) invert(values, length);
      for (int k = 0; k < n_; ++k) drifts_(k, round) = values[k][order - 1];
      moves_.col(round) = changes_[order - 1].col(0);
      for (int j = std::max(0, round - 1); j < order; ++j)
        take_substep(j, values, length / substeps(j));
    }
    next_ = moments_;
    error_.setZero();
    for (int j = 0; j < order; ++j) {
      next_ += weights_[j] * changes_[j];
      error_ += (weights_[j] - lower_weights_[j]) * changes_[j];
    }
    add_error_at_ends(length);
    return next_.allFinite() && error_.allFinite() ? measure(spreads, is_tiny) : infinity;
  }

  // Extrapolation cannot see a sudden change of the drift in the first or the last substep, as all
  // the sequences then agree. It shows in what the Jacobian leaves unexplained.
  void add_error_at_ends(double length) {
    drifts_.noalias() -= first_jacobian_.lazyProduct(moves_);
    sudden_.setZero(n_);
    for (int k = 0; k < n_; ++k)
      for (const auto& [end, inwards] : {std::pair(0, 1), std::pair(finest, -1)}) {
        const auto change = [&, end = end, inwards = inwards](int j) {
          return drifts_(k, end + j * inwards) - drifts_(k, end + (j + 1) * inwards);
        };
        if (std::abs(change(0)) > 4 * (std::abs(change(1)) + std::abs(change(2))))
          sudden_[k] += change(0) * length / finest;
      }
    error_.col(0) = error_.col(0).cwiseAbs() + inverses_[order - 1].lazyProduct(sudden_).cwiseAbs();
  }

  // The last attempt's move, as a multiple of half the size of the state.
  double reach() const {
    const auto sizes = (moments_.col(0).cwiseAbs().cwiseMax(0.1 * peaks_) + 0.3 * scales_).array();
    return 2 * ((next_.col(0) - moments_.col(0)).array().abs() / sizes).maxCoeff();
  }

  void read_jacobian(const Column* values, int member) {
    for (int k = 0; k < n_ * n_; ++k) {
      const double slope = values[n_ + k][member];  // that of a square root is infinite at zero
      jacobian_.data()[k] = std::isfinite(slope) ? slope : 0;
    }
  }

  void invert(const Column* values, double length) {
    read_jacobian(values, order);
    first_jacobian_ = jacobian_;
    for (int j = 0; j < order; ++j) {
      solver_.compute(Matrix::Identity(n_, n_) - (length / substeps(j)) * jacobian_);
      inverses_[j] = solver_.inverse();
    }
  }

  void take_substep(int j, const Column* values, double length) {
    for (int k = 0; k < n_; ++k) slopes_(k, 0) = values[k][j];
    if (random_) {
      read_jacobian(values, j);
      next_ = moments_ + changes_[j];
      slopes_.rightCols(2 * n_) = jacobian_.lazyProduct(next_.rightCols(2 * n_));
      product_ = slopes_.rightCols(n_) + slopes_.rightCols(n_).transpose();
      for (int k = 0; k < n_ * n_; ++k) product_.data()[k] += values[n_ * (1 + n_) + k][j];
      slopes_.rightCols(n_) = product_.lazyProduct(inverses_[j].transpose());
    }
    changes_[j] += length * inverses_[j].lazyProduct(slopes_);
  }

  // Each component counts on its own scale, with a floor for one that sets out from zero.
  double measure(const Vector& spreads, bool is_tiny) {
    const auto floored = [](Vector& scales, double share) {
      scales = scales.cwiseMax(share * scales.maxCoeff() + 1e-150);
    };
    scales_ = moments_.col(0).cwiseAbs().cwiseMax(next_.col(0).cwiseAbs());
    if (random_) {
      spreads_ = (next_.middleCols(1, n_).cwiseAbs2().lazyProduct(spreads.cwiseAbs2()) +
                  next_.rightCols(n_).diagonal().cwiseAbs())
                     .cwiseSqrt();
      floored(spreads_, 1e-7);
      scales_ += spreads_;
    }
    if (is_tiny) scales_ = scales_.cwiseMax(peaks_);
    floored(scales_, 1e-9);
    double worst = error_.col(0).cwiseQuotient(scales_).cwiseAbs().maxCoeff() / tolerance;
    for (int j = 0; random_ && j < n_; ++j)
      for (int i = 0; i < n_; ++i) {
        const double error =
            std::abs(error_(i, 1 + j)) * spreads[j] + std::abs(error_(i, 1 + n_ + j)) / spreads_[j];
        worst = std::max(worst, error / spreads_[i] / spread_tolerance);
      }
    return worst;
  }

  [[noreturn]] void refuse(double elapsed, const std::string& reason) {
    evaluate_.place(0, time_at(elapsed), moments_.col(0));
    evaluate_(*model_.dynamics.strict, 1);
    throw ModelError("the signal's mean cannot be followed beyond " + evaluate_.describe() +
                     ", as " + reason +
                     " or leaves the domain of its functions; check the drift and its unit of "
                     "time, or use jf.Particles()");
  }

  const ExtendedModel& model_;
  PointEvaluator& evaluate_;
  const int n_;
  const bool random_;
  Matrix moments_, next_, error_, slopes_, jacobian_, first_jacobian_, product_;
  Matrix drifts_, moves_;  // along the last sequence
  Vector scales_, spreads_, peaks_, sudden_;
  Eigen::PartialPivLU<Matrix> solver_;
  std::array<Matrix, order> changes_, inverses_;
  std::array<double, order> weights_, lower_weights_;  // that extrapolate to a substep of zero
  double from_ = 0, first_ = 0, last_ = 0;
};

}  // namespace jumpfilter
