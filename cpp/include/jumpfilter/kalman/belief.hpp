// A normal law whose covariance is kept as L diag(D) L'. It is then positive semidefinite by
// construction, and a variance of 1e-8 survives beside one of 1e8.
#pragma once

#include <Eigen/Core>

#include "jumpfilter/simd/pack.hpp"

namespace jumpfilter {

template <int N>
struct Belief {
  using Vector = Eigen::Matrix<double, N, 1>;
  using Matrix = Eigen::Matrix<double, N, N>;

  Vector mean, scales;  // the latter is D
  Matrix factor;

  Belief(const Vector& start_mean, const Matrix& cov)
      : mean(start_mean),
        scales(Vector::Zero(mean.size())),
        factor(cov),
        carried_(Matrix::Zero(size(), size())),
        noise_(cov),
        column_(mean),
        spare_(mean),
        floors_(mean) {
    refactor();
  }

  int size() const { return int(mean.size()); }

  // X becomes F X + g + noise of covariance Q, given as F and Q by columns, then g.
  JUMPFILTER_INLINE void move(const double* step) {
    const int n = size();
    const Eigen::Map<const Matrix> matrix(step, n, n);
    column_ = matrix.lazyProduct(mean);
    mean = column_ + Eigen::Map<const Vector>(step + 2 * n * n, n);
    if constexpr (N == 1) {
      scales[0] = step[0] * step[0] * factor(0) * factor(0) * scales[0] + step[1];
      factor(0) = 1;
    } else {
      carried_ = matrix.lazyProduct(factor);
      noise_ = Eigen::Map<const Matrix>(step + n * n, n, n);
      refactor();
    }
  }

  // Conditions on h.X + noise of the given variance being its mean plus `surprise` (Bierman's
  // update). Returns the variance of the surprise; if that is zero, nothing has changed.
  JUMPFILTER_INLINE double observe(const Vector& h, double variance, double surprise) {
    double total = variance, inverse = variance > 0 ? 1 / variance : 0;
    Vector& gain = spare_;
    gain.setZero();
    for (int j = 0; j < size(); ++j) {
      const double seen = h.dot(factor.col(j));
      // What an exact datum has already fixed must not come back as a variance of rounding errors.
      if (total == 0 && !(std::abs(seen) > 1e-13 * h.cwiseAbs().dot(factor.col(j).cwiseAbs())))
        continue;
      const double weighted = scales[j] * seen, next = total + seen * weighted;
      if (next == 0) continue;
      column_ = factor.col(j);
      if constexpr (N != 1) factor.col(j) -= (seen * inverse) * gain;
      gain += weighted * column_;
      inverse = 1 / next;
      scales[j] *= total * inverse;
      total = next;
    }
    mean += (surprise * inverse) * gain;
    return total;
  }

  // Makes a component known exactly.
  void fix(int index, double value) {
    mean[index] = value;
    factor.row(index).setZero();
  }

  // Of the first `count` components; exactly symmetric.
  JUMPFILTER_INLINE void write_cov(int count, double* out) {
    for (int j = 0; j < count; ++j) {
      spare_ = scales.cwiseProduct(factor.row(j).transpose());
      column_ = factor.lazyProduct(spare_);
      for (int i = j; i < count; ++i) out[i * count + j] = out[j * count + i] = column_[i];
    }
  }

 private:
  // Factors carried diag(D) carried' + noise by Gram-Schmidt on the rows of `carried`, with the
  // same eliminations applied to `noise`, so that the two are never summed at full size.
  JUMPFILTER_INLINE void refactor() {
    const int n = size();
    const Vector old = scales;
    floors_ = 1e-14 * noise_.diagonal() + 1e-29 * carried_.cwiseAbs2().lazyProduct(old);
#pragma GCC unroll 4
    for (int j = 0; j < n; ++j) {
      spare_ = old.cwiseProduct(carried_.row(j).transpose());
      column_ = carried_.lazyProduct(spare_) + noise_.col(j);
      const double pivot = column_[j];
      const bool vanishes = pivot <= floors_[j];
      scales[j] = vanishes ? 0 : pivot;
      factor.col(j) = column_ * (vanishes ? 0 : 1 / pivot);
      factor(j, j) = 1;
      if (j + 1 == n) break;
      // Row j is cleared exactly, so that later columns have no part in it.
      column_ = factor.col(j);
      for (int k = 0; k < n; ++k) carried_.col(k) -= double(carried_(j, k)) * column_;
      spare_ = noise_.col(j) - double(noise_(j, j)) * column_;
      for (int k = j + 1; k < n; ++k)
        noise_.col(k) -= double(noise_(j, k)) * column_ + column_[k] * spare_;
    }
  }

  Matrix carried_, noise_;
  Vector column_, spare_, floors_;
};

}  // namespace jumpfilter
