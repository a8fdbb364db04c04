// The roots of det W(s), and the residues of its inverse, which give a long apparent dwell's law as
// a sum of exponentials (Hawkes, Jalali and Colquhoun, 1992). W(s) = s I - H(s), where H(s) adds to
// the rates within the label the Laplace transform of the excursions that are too brief to see.
#pragma once

#include <Eigen/Eigenvalues>
#include <cfloat>
#include <complex>
#include <optional>

#include "jumpfilter/dead_time/panels.hpp"

namespace jumpfilter {

using Complex = std::complex<double>;

// One off the real axis stands for its conjugate too.
struct Root {
  Complex value;
  int multiplicity = 1;
  Eigen::MatrixXcd residue = {};
  double error = 0;  // of the value
};

class Roots {
 public:
  // Column j of `returns` is the flattened matrix of the rates of excursions of length lags[j].
  Roots(Eigen::MatrixXd rates, Eigen::MatrixXd returns, Eigen::VectorXd lags, double dead_time,
        Poller& poller)
      : rates_(std::move(rates)),
        returns_(std::move(returns)),
        lags_(std::move(lags)),
        dead_time_(dead_time),
        size_(int(rates_.rows())),
        poller_(poller) {}

  // From the slowest on. Those too fast to outlast two dead times are left out, and so are any that
  // cannot be found: the caller must check the sum.
  std::vector<Root> find() {
    std::vector<Root> guesses, roots;
    double high = 0, floor = -600 / dead_time_;
    for (int rank = 0; rank < size_; ++rank) {
      const std::optional<Complex> guess = cross(rank, high, floor);
      if (!guess) break;
      high = guess->real();
      if (rank == 0) floor = std::max(floor, high - 18 / dead_time_);
      if (!guesses.empty() && are_equal(*guess, guesses.back().value))
        ++guesses.back().multiplicity;
      else
        guesses.push_back({*guess});
      if (guess->imag() != 0) ++rank;
    }
    for (Root& root : guesses) {
      if (!polish(root)) continue;
      const auto is_same = [&](const Root& other) { return are_equal(root.value, other.value); };
      if (std::none_of(roots.begin(), roots.end(), is_same)) roots.push_back(root);
    }
    return roots;
  }

  // Newton's method from a value nearby. Returns whether it has converged.
  bool polish(Root& root) {
    const int q = root.multiplicity, rank = size_ - q;
    for (int round = 0; round < 30; ++round) {
      poller_.spend(1000 + 2LL * size_ * size_ * size_);
      const Eigen::VectorXcd weights = (-root.value * lags_).array().exp();
      Eigen::MatrixXcd w = -transform(weights) - rates_,
                       slope = transform(weights.cwiseProduct(lags_));
      w.diagonal().array() += root.value, slope.diagonal().array() += 1;
      if (!w.allFinite()) return false;
      const Eigen::MatrixXcd right = null_space(w, rank),
                             left = null_space(w.transpose(), rank).transpose();
      Eigen::MatrixXcd joined(q, q + size_);
      joined << times(times(left, slope), right), left;
      root.residue = times(right, solved(joined).rightCols(size_));
      // Each trace is q times the change in the root that its matrix causes.
      const Complex step = root.residue.transpose().cwiseProduct(w).sum() / double(q);
      const Eigen::MatrixXd sizes = w.cwiseAbs() + rates_.cwiseAbs();
      root.error = 4 * DBL_EPSILON * root.residue.transpose().cwiseAbs().cwiseProduct(sizes).sum();
      if (!std::isfinite(std::abs(step) + root.error)) return false;
      root.value -= step;
      if (std::abs(step) > root.error + 1e-13 * std::abs(root.value)) continue;
      if (are_equal(root.value, root.value.real())) root.value.imag(0);
      // A repeated root with too few null vectors would need powers of the time as well.
      const double allowed =
          1e-6 * std::abs(root.value) * slope.cwiseAbs().maxCoeff() + 1e-13 * sizes.maxCoeff();
      return times(w, right).cwiseAbs().maxCoeff() <= allowed * right.cwiseAbs().maxCoeff();
    }
    return false;
  }

  __attribute__((noinline)) static Eigen::MatrixXcd times(const Eigen::MatrixXcd& a,
                                                          const Eigen::MatrixXcd& b) {
    return a.lazyProduct(b);
  }

 private:
  static bool are_equal(Complex a, Complex b) { return std::abs(a - b) <= 1e-8 * std::abs(a); }

  Eigen::MatrixXd transform(const Eigen::VectorXd& weights) const {
    return product(returns_, weights).reshaped(size_, size_);
  }
  template <class Weights>
  Eigen::MatrixXcd transform(const Eigen::MatrixBase<Weights>& weights) const {
    Eigen::MatrixXcd sum(size_, size_);
    sum.real() = transform(Eigen::VectorXd(weights.real())),
    sum.imag() = transform(Eigen::VectorXd(weights.imag()));
    return sum;
  }

  // Gauss and Jordan's elimination of `rank` columns, chosen among the first `among`. Returns the
  // pivots' columns; row j then has its one in the j-th of them.
  static std::vector<int> eliminate(Eigen::MatrixXcd& matrix, int rank, int among) {
    std::vector<int> pivots;
    for (int j = 0; j < rank; ++j) {
      int row, column;
      matrix.bottomLeftCorner(matrix.rows() - j, among).cwiseAbs2().maxCoeff(&row, &column);
      matrix.row(j).swap(matrix.row(j + row));
      const Eigen::RowVectorXcd own = matrix.row(j) * (1.0 / matrix(j, column));
      const Eigen::VectorXcd shares = matrix.col(column);
      matrix -= shares.lazyProduct(own);
      matrix.col(column).setZero();
      matrix.row(j) = own;
      pivots.push_back(column);
    }
    return pivots;
  }

  static Eigen::MatrixXcd solved(Eigen::MatrixXcd joined) {
    const int n = int(joined.rows());
    const std::vector<int> pivots = eliminate(joined, n, n);
    Eigen::MatrixXcd ordered = joined;
    for (int j = 0; j < n; ++j) ordered.row(pivots[j]) = joined.row(j);
    return ordered;
  }

  // Eigen's `kernel` decides the rank by a threshold, where we know it.
  Eigen::MatrixXcd null_space(Eigen::MatrixXcd matrix, int rank) const {
    const std::vector<int> pivots = eliminate(matrix, rank, size_);
    Eigen::MatrixXcd basis = Eigen::MatrixXcd::Zero(size_, size_ - rank);
    for (int column = 0, k = 0; column < size_; ++column) {
      if (std::count(pivots.begin(), pivots.end(), column)) continue;
      for (int j = 0; j < rank; ++j) basis(pivots[j], k) = -matrix(j, column);
      basis(column, k++) = 1;
    }
    return basis;
  }

  // The eigenvalue of H(s) with this rank by real part. Under detailed balance each is real and
  // falls as s rises, so it crosses s just once.
  Complex eigenvalue(double s, int rank) {
    poller_.spend(1000 + 10LL * size_ * size_ * size_);
    solver_.compute(rates_ + transform(Eigen::VectorXd((-s * lags_).array().exp())), false);
    if (solver_.info() != Eigen::Success) return std::nan("");
    std::vector<Complex> values(solver_.eigenvalues().begin(), solver_.eigenvalues().end());
    std::sort(values.begin(), values.end(),
              [](Complex a, Complex b) { return a.real() > b.real(); });
    return {values[rank].real(), std::abs(values[rank].imag())};
  }

  // Where that crossing is, between `floor` and `high`: by regula falsi, as Anderson and Bjorck
  // mend it. H(s) grows exponentially, so the bracket widens by little at a time.
  std::optional<Complex> cross(int rank, double high, double floor) {
    Complex value;
    const auto excess = [&](double s) { return (value = eigenvalue(s, rank)).real() - s; };
    double a = high, at_a = excess(a), b = a, at_b = at_a;
    while (at_b < -1e-12 * std::abs(b)) {
      if (b <= floor) return {};
      a = b, at_a = at_b;
      at_b = excess(b += std::max(at_b, -3 / dead_time_));
    }
    for (int round = 0; round < 200 && at_a * at_b < 0; ++round) {
      const double s = (a * at_b - b * at_a) / (at_b - at_a);
      if (std::min(std::abs(at_b), std::abs(a - b)) <= 1e-11 * std::abs(s)) break;
      const double at_s = excess(s), shrink = 1 - at_s / at_b;
      if (at_s * at_b < 0)
        a = b, at_a = at_b;
      else
        at_a *= shrink > 0.1 ? shrink : 0.5;
      b = s, at_b = at_s;
    }
    if (std::isnan(at_b)) return {};
    return Complex(b, are_equal(value, value.real()) ? 0 : value.imag());
  }

  Eigen::MatrixXd rates_, returns_;
  Eigen::VectorXd lags_;
  double dead_time_;
  int size_;
  Poller& poller_;
  Eigen::EigenSolver<Eigen::MatrixXd> solver_;
};

}  // namespace jumpfilter
