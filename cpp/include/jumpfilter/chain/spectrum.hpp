// A sub-generator diagonalised in real arithmetic, M = V L W, with a bound on the error of using
// that for exp(M t). The bound is checked at each use, so this fast route is never trusted blindly.
#pragma once

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <cfloat>
#include <optional>

#include "jumpfilter/chain/exponential.hpp"
#include "jumpfilter/simd/math.hpp"

namespace jumpfilter {

struct Spectrum {
  static constexpr int most_states = 96;
  // The worst relative error allowed in one entry of one step. Actual errors are far smaller.
  static constexpr double tolerance = 1e-8;

  Eigen::MatrixXd right, left;  // V and W
  // exp(L t) multiplies coordinate i by exp((lead + decay[i]) t) cos(turn[i] t), and adds to it
  // coordinate partner[i] times the same with the sine.
  double lead = 0;
  std::vector<double> decay, turn;
  std::vector<int> partner;
  bool rotates = false;
  // Bounds the error in each entry of exp((M - lead I) t), for t up to `horizon`.
  Eigen::MatrixXd error;
  double horizon = 0;

  static std::optional<Spectrum> of(const SubGenerator& generator) {
    const int n = generator.size();
    if (n == 0 || n > most_states) return {};
    const Eigen::MatrixXd matrix = generator.dense();
    const Eigen::EigenSolver<Eigen::MatrixXd> solver(matrix);
    if (solver.info() != Eigen::Success) return {};
    Spectrum s;
    s.right = solver.pseudoEigenvectors();
    s.left = s.right.partialPivLu().inverse();
    const Eigen::MatrixXd blocks = solver.pseudoEigenvalueMatrix();
    Eigen::Index top;
    s.lead = blocks.diagonal().maxCoeff(&top);
    for (int i = 0; i < n; ++i) {
      const int other = i + 1 < n && blocks(i, i + 1) != 0 ? i + 1
                        : i > 0 && blocks(i, i - 1) != 0   ? i - 1
                                                           : i;
      s.decay.push_back(blocks(i, i) - s.lead);
      s.turn.push_back(other == i ? 0 : blocks(other, i));
      s.partner.push_back(other);
      s.rotates |= other != i;
    }
    s.bound_error(matrix, blocks, int(top));
    if (!s.error.allFinite() || !(s.error.maxCoeff() < tolerance / 100)) return {};
    return s;
  }

  // Column 0 holds durations; columns 1 + 2 i and 2 + 2 i get coordinate i's cosine and sine
  // factors.
  void tabulate(Columns& table, int count) const {
    const double* durations = table[0];
    for (int i = 0; i < int(decay.size()); ++i) {
      double *cosine = table[1 + 2 * i], *sine = table[2 + 2 * i];
      const double rate = decay[i], angle = turn[i];
      if (partner[i] < i) {
        const double *same = table[2 * i - 1], *opposite = table[2 * i];
        copy({same}, cosine, count);
        for_packs(count, [=](int k) { store(sine + k, -load(opposite + k)); });
      } else if (angle != 0) {
        for_packs(count, [=](int k) __attribute__((always_inline)) {
          const Pack t = load(durations + k), kept = exp_weight(rate * t);
          store(cosine + k, kept * cos(angle * t));
          store(sine + k, kept * sin(angle * t));
        });
      } else if (rate != 0) {
        for_packs(count, [=](int k) __attribute__((always_inline)) {
          store(cosine + k, exp_weight(rate * load(durations + k)));
        });
      } else {
        copy(Shared(1), cosine, count);
      }
    }
  }

 private:
  // To first order, a residual F in the eigenbasis adds F_ik times the integral of
  // exp(decay_i s + decay_k (t - s)) to entry (i, k). For the leading entry that is a relative
  // error.
  void bound_error(const Eigen::MatrixXd& matrix, const Eigen::MatrixXd& blocks, int top) {
    const int n = int(matrix.rows());
    const auto times = [](const Eigen::MatrixXd& a, const Eigen::MatrixXd& b) -> Eigen::MatrixXd {
      return a.lazyProduct(b);
    };
    const Eigen::MatrixXd v = right.cwiseAbs(), w = left.cwiseAbs();
    const Eigen::MatrixXd mismatch = times(matrix, right) - times(right, blocks);
    const Eigen::MatrixXd rounding = DBL_EPSILON * times(matrix.cwiseAbs(), v);
    Eigen::MatrixXd residual = times(w, mismatch.cwiseAbs() + rounding);
    horizon = tolerance / 100 / (residual(top, top) + DBL_MIN);
    for (int i = 0; i < n; ++i)
      for (int k = 0; k < n; ++k)
        residual(i, k) *= std::min(horizon, 1 / std::abs(std::min(decay[i], decay[k])));
    residual(top, top) = 0;
    for (int i = 0; i < n; ++i) {
      residual(i, i) += 2 * DBL_EPSILON;
      residual(i, partner[i]) += 2 * DBL_EPSILON;
    }
    error = times(times(v, residual), w) +
            (times(right, left) - Eigen::MatrixXd::Identity(n, n)).cwiseAbs();
  }
};

}  // namespace jumpfilter
