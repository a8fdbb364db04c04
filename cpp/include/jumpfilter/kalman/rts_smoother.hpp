// The smoother of Rauch, Tung and Striebel. Each linear step of the filter is turned round, into
// the law of the state before it given the state after. That takes no inverse, so singular and
// very unequal variances are safe, and the same steps serve for moments and for draws.
#pragma once

#include "jumpfilter/kalman/factored_normal.hpp"
#include "jumpfilter/random/normal.hpp"
#include "jumpfilter/run/report.hpp"

namespace jumpfilter {

class RtsSmoother {
 public:
  using Matrix = Eigen::MatrixXd;
  using Vector = Eigen::VectorXd;
  using Law = FactoredNormal<Eigen::Dynamic>;

  explicit RtsSmoother(int size)
      : n_(size), joint_(Vector::Zero(2 * n_), Matrix::Zero(2 * n_, 2 * n_)), h_(2 * n_) {}

  void clear() { numbers_.clear(), reports_.clear(); }

  // Before the law is moved by F, Q and g, as in `FactoredNormal::move`.
  void note_move(const Law& law, const double* step) {
    const Eigen::Map<const Matrix> matrix(step, n_, n_);
    const Law noise(Vector::Zero(n_), Eigen::Map<const Matrix>(step + n_ * n_, n_, n_));
    joint_.factor.setZero();
    joint_.factor.topLeftCorner(n_, n_) = law.factor;
    joint_.factor.bottomRightCorner(n_, n_) = noise.factor;
    joint_.scales << law.scales, noise.scales;
    gains_.setZero(2 * n_, n_);
    variances_ = matrix.lazyProduct(law.factor).cwiseAbs2().eval().lazyProduct(law.scales) +
                 noise.factor.cwiseAbs2().lazyProduct(noise.scales);
    for (int i = 0; i < n_; ++i) {
      h_ << matrix.row(i).transpose(), Vector::Unit(n_, i);
      // A component that the earlier ones determine is left with rounding errors, which say
      // nothing.
      if (joint_.factor.transpose().lazyProduct(h_).cwiseAbs2().dot(joint_.scales) <
          1e-27 * variances_[i])
        continue;
      joint_.mean.setZero();
      joint_.observe(h_, 0, 1);
      surprise_ = Vector::Unit(n_, i) - gains_.transpose().lazyProduct(h_);
      gains_ += joint_.mean.lazyProduct(surprise_.transpose());
    }
    numbers_.resize(numbers_.size() + n_ * width());
    auto own = entry(count() - 1);
    own.leftCols(n_) = gains_.topRows(n_);
    own.middleCols(n_, 2 * n_) = joint_.factor.topRows(n_) * joint_.scales.cwiseSqrt().asDiagonal();
    own.col(3 * n_) = law.mean;
    own.col(3 * n_ + 1) =
        matrix.lazyProduct(law.mean) + Eigen::Map<const Vector>(step + 2 * n_ * n_, n_);
  }

  // Before these components are replaced by values that have nothing to do with them.
  void note_replacement(const Law& law, int first, int size) {
    Vector step = Vector::Zero(n_ * (2 * n_ + 1));
    for (int i = 0; i < n_; ++i) step[i * (n_ + 1)] = i < first || i >= first + size;
    note_move(law, step.data());
  }

  void note_reports(std::size_t first, std::size_t last) {
    reports_.push_back({count(), first, last});
  }

  // From the last law back. `draws` gets (paths, dimension) at each report.
  void write(const Law& last, int dimension, const Report& report, Stream& stream, Poller& poller) {
    const Eigen::Index count = report.draws.width / dimension;
    const auto normals = [&](int rows) -> Matrix {
      return Matrix::NullaryExpr(rows, count, [&] { return draw_normal(stream); });
    };
    const Matrix root = last.factor * last.scales.cwiseSqrt().asDiagonal();
    Vector mean = last.mean;
    Matrix cov = root.lazyProduct(root.transpose()),
           paths = root.lazyProduct(normals(n_)).colwise() + mean;
    std::size_t step = this->count();
    for (auto own = reports_.rbegin(); own != reports_.rend(); ++own) {
      for (; step > own->steps; --step) {
        const auto back = entry(step - 1);
        const auto gains = back.leftCols(n_), spread = back.middleCols(n_, 2 * n_);
        const auto before = back.col(3 * n_), expected = back.col(3 * n_ + 1);
        mean = before + gains.lazyProduct((mean - expected).eval());
        cov = gains.lazyProduct(cov).eval().lazyProduct(gains.transpose()) +
              spread.lazyProduct(spread.transpose());
        if (count > 0)
          paths = (gains.lazyProduct((paths.colwise() - expected).eval()) +
                   spread.lazyProduct(normals(2 * n_)))
                      .colwise() +
                  before;
        poller.spend(100 + 1LL * n_ * n_ * (n_ + count));
      }
      for (std::size_t row = own->first; row < own->last; ++row) {
        const auto shown = cov.topLeftCorner(dimension, dimension);
        Eigen::Map<Vector>(report.mean[row], dimension) = mean.head(dimension);
        Eigen::Map<Matrix>(report.cov[row], dimension, dimension) = (shown + shown.transpose()) / 2;
        Eigen::Map<Matrix>(report.draws[row], dimension, count) = paths.topRows(dimension);
      }
    }
  }

 private:
  struct Reports {
    std::size_t steps, first, last;
  };

  // A step has the gains, a root of the covariance, the mean before it and the mean after.
  int width() const { return 3 * n_ + 2; }
  std::size_t count() const { return numbers_.size() / (n_ * width()); }
  Eigen::Map<Matrix> entry(std::size_t step) {
    return {&numbers_[step * n_ * width()], n_, width()};
  }

  int n_;
  Law joint_;  // of the state and the step's noise
  Vector h_, surprise_, variances_;
  Matrix gains_;
  std::vector<double> numbers_;
  std::vector<Reports> reports_;
};

}  // namespace jumpfilter
