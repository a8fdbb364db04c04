// A normal law whose covariance is kept as L diag(D) L'. It is then positive semidefinite by
// construction, and a variance of 1e-8 survives beside one of 1e8.
#pragma once

#include <Eigen/Core>
#include <type_traits>

#include "jumpfilter/simd/pack.hpp"

namespace jumpfilter {

template <int N>
struct FactoredNormal {
  using Vector = Eigen::Matrix<double, N, 1>;
  using Matrix = Eigen::Matrix<double, N, N>;

  Vector mean, scales;  // the latter is D
  Matrix factor;

  FactoredNormal(const Vector& start_mean, const Matrix& cov)
      : mean(start_mean),
        scales(Vector::Zero(mean.size())),
        factor(cov),
        carried_(Matrix::Zero(size(), size())),
        noise_(cov),
        column_(mean),
        spare_(mean),
        floors_(mean),
        old_(mean) {
    refactor(carried_, noise_);
  }

  int size() const { return int(mean.size()); }

  // X becomes F X + g + noise of covariance Q, given as F and Q by columns, then g.
  JUMPFILTER_INLINE void move(const double* step) {
    const int n = size();
    const Eigen::Map<const Matrix> matrix(step, n, n);
    Scratch column = column_;
    combine(column, matrix, mean);
    mean = column + Eigen::Map<const Vector>(step + 2 * n * n, n);
    if constexpr (N == 1) {
      scales[0] = step[0] * step[0] * scales[0] + step[1];  // the factor stays 1
    } else {
      ScratchMatrix carried = carried_, noise = noise_;
      for (int k = 0; k < n; ++k) combine(carried.col(k), matrix, factor.col(k));
      noise = Eigen::Map<const Matrix>(step + n * n, n, n);
      refactor(carried, noise);
    }
  }

  // Conditions on h.X + noise of the given variance being its mean plus `surprise` (Bierman's
  // update). Returns the variance of the surprise; if that is zero, nothing has changed.
  JUMPFILTER_INLINE double observe(const Vector& h, double variance, double surprise) {
    double total = variance, inverse = N != 1 && variance > 0 ? 1 / variance : 0;
    Scratch gain = spare_, column = column_;
    gain.setZero();
    const int n = size();
#pragma GCC unroll 4
    for (int j = 0; j < n; ++j) {
      if constexpr (N == 1)
        column.setOnes();
      else
        column = factor.col(j);
      const double seen = h.dot(column);
      // What an exact datum has already fixed must not come back as a variance of rounding errors.
      if (total == 0 && !(std::abs(seen) > 1e-13 * h.cwiseAbs().dot(column.cwiseAbs()))) continue;
      const double weighted = scales[j] * seen, next = total + seen * weighted;
      if (next == 0) continue;
      if constexpr (N != 1) factor.col(j) = column - (seen * inverse) * gain;
      gain += weighted * column;
      inverse = 1 / next;
      scales[j] = scales[j] * total * inverse;
      total = next;
    }
    mean += (surprise * inverse) * gain;
    return total;
  }

  // Entry by entry: a load of all the scales would wait for the stores to each.
  JUMPFILTER_INLINE bool is_finite() const {
    double sum = mean.sum();
    for (int j = 0; j < size(); ++j) sum += scales[j];
    return std::abs(sum) < infinity;
  }

  // Makes a component known exactly.
  void fix(int index, double value) {
    mean[index] = value;
    if constexpr (N == 1)
      scales[0] = 0;
    else
      factor.row(index).setZero();
  }

  // Of the first `count` components; exactly symmetric.
  JUMPFILTER_INLINE void write_cov(int count, double* out) {
    Scratch column = column_;
    const int n = size();
#pragma GCC unroll 4
    for (int j = 0; j < n; ++j) {
      if (j >= count) break;
      combine(column, factor, scales.cwiseProduct(factor.row(j).transpose()));
      for (int i = j; i < size(); ++i)
        if (i < count) out[i * count + j] = out[j * count + i] = column[i];
    }
  }

 private:
  // A small fixed size works on copies, which can stay in registers; any other must not allocate.
  using Scratch = std::conditional_t<N == Eigen::Dynamic, Vector&, Vector>;
  using ScratchMatrix = std::conditional_t<N == Eigen::Dynamic, Matrix&, Matrix>;

  // out = matrix * weights, column by column.
  template <class Out, class Columns, class Weights>
  JUMPFILTER_INLINE static void combine(Out&& out, const Columns& matrix, const Weights& weights) {
    out = matrix.col(0) * weights(0, 0);
    for (int k = 1; k < matrix.cols(); ++k) out += matrix.col(k) * weights(k, 0);
  }

  // Factors carried diag(D) carried' + noise by Gram-Schmidt on the rows of `carried`, with the
  // same eliminations applied to `noise`, so that the two are never summed at full size.
  JUMPFILTER_INLINE void refactor(Matrix& carried, Matrix& noise) {
    const int n = size();
    Scratch old = old_, floors = floors_, column = column_, spare = spare_;
    old = scales;
    combine(floors, carried.cwiseAbs2(), old);
    floors = 1e-29 * floors + 1e-14 * noise.diagonal();
#pragma GCC unroll 4
    for (int j = 0; j < n; ++j) {
      combine(column, carried, old.cwiseProduct(carried.row(j).transpose()));
      column += noise.col(j);
      const double pivot = column[j];
      const bool vanishes = pivot <= floors[j];
      scales[j] = vanishes ? 0 : pivot;
      // Entry j is exactly 1, so row j is cleared exactly and later columns have no part in it.
      if (vanishes || j + 1 == n)
        column = Vector::Unit(n, j);
      else
        column /= pivot;
      factor.col(j) = column;
      if (j + 1 == n) break;
      for (int k = 0; k < n; ++k) carried.col(k) -= double(carried(j, k)) * column;
      spare = noise.col(j) - double(noise(j, j)) * column;
#pragma GCC unroll 4
      for (int k = j + 1; k < n; ++k)
        noise.col(k) -= double(noise(j, k)) * column + column[k] * spare;
    }
  }

  Matrix carried_, noise_;
  Vector column_, spare_, floors_, old_;
};

inline Eigen::VectorXd standard_deviations(const FactoredNormal<Eigen::Dynamic>& law) {
  return law.factor.cwiseAbs2().lazyProduct(law.scales).cwiseSqrt();
}

}  // namespace jumpfilter
