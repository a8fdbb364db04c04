// The derivatives of a exp(M t) b with respect to M: the integral over s of the outer product of
// a exp(M s) and exp(M (t - s)) b. It is summed over many gaps, each divided by its a exp(M t) b.
#pragma once

#include <complex>

#include "jumpfilter/chain/spectrum.hpp"

namespace jumpfilter {

class Occupation {
 public:
  explicit Occupation(const SubGenerator& generator)
      : moves(generator.moves.values.size()),
        stays(generator.size()),
        generator_(generator),
        series_(generator) {}

  // The quick way, which also replaces b by a multiple of exp(M t) b. Returns false, with nothing
  // changed, if it would not be accurate or does not pay.
  bool add_and_pull(const double* a, double* b, double duration, Poller& poller) {
    const bool pays = series_.rate() * duration > 4 || (++uses_ > 16 && n_ <= 12);
    if (!pays || !by_spectrum(a, b, duration)) return false;
    poller.spend(4 * n_ * n_);
    to_.array() *= kept_.array();
    for (int i = 0; i < n_; ++i)
      b[i] = std::max(right_.row(i).transpose().cwiseProduct(to_).sum().real(), 0.0);
    return true;
  }

  // Returns false if plain doubles cannot hold it, or it would take too long.
  bool add(const double* a, const double* b, double duration, Poller& poller) {
    const double ticks = series_.rate() * duration;
    // Differences of the filter, which can square a dense matrix, are then the quicker way.
    const double most_work = std::min(1e5 + 200.0 * n_ * n_ * n_, 1e9);
    return ticks * series_.work_per_tick() < most_work && ticks * n_ < 1e8 &&
           by_series(a, b, duration, poller);
  }

  // Call it once, before reading the sums.
  void finish() {
    if (sums_.size() == 0) return;
    const Eigen::MatrixXd all =
        left_.transpose().lazyProduct(sums_).eval().lazyProduct(right_.transpose()).real();
    collect([&](int i, int j) { return all(i, j); });
  }

  std::vector<double> moves, stays;  // for the generator's moves, and for its diagonal

 private:
  using Complex = std::complex<double>;

  template <class Entry>
  void collect(Entry entry) {
    const SparseRows& rows = generator_.moves;
    for (int i = 0; i < n_; ++i) {
      stays[i] += entry(i, i);
      for (std::size_t k = rows.starts[i]; k < rows.starts[i + 1]; ++k)
        moves[k] += entry(i, rows.columns[k]);
    }
  }

  bool diagonalise() {
    tried_ = true;
    if (n_ > Spectrum::most_states) return false;
    const Eigen::EigenSolver<Eigen::MatrixXd> solver(generator_.dense());
    if (solver.info() != Eigen::Success) return false;
    right_ = solver.eigenvectors(), left_ = right_.partialPivLu().inverse();
    if (!(left_.cwiseAbs().maxCoeff() < 1e4)) return false;
    roots_ = solver.eigenvalues().array() - solver.eigenvalues().real().maxCoeff();
    inverses_ = (roots_.replicate(1, n_) - roots_.transpose().replicate(n_, 1)).cwiseInverse();
    sums_.setZero(n_, n_);
    return true;
  }

  bool by_spectrum(const double* a, const double* b, double duration) {
    if (tried_ ? sums_.size() == 0 : !diagonalise()) return false;
    // The roots are off by the rounding of the largest.
    if (series_.rate() * duration > 1e9) return false;
    const Eigen::Map<const Eigen::VectorXd> before(a, n_), after(b, n_);
    from_ = right_.transpose().lazyProduct(before), to_ = left_.lazyProduct(after);
    kept_.resize(n_);
    for (int k = 0; k < n_; ++k)
      kept_[k] = roots_[k].imag() == 0 ? std::exp(roots_[k].real() * duration)
                                       : std::exp(roots_[k] * duration);
    const double total = (from_.array() * kept_.array() * to_.array()).sum().real();
    if (!(total > 1e-7 * before.sum() * after.maxCoeff())) return false;
    from_ *= 1 / total;
    for (int l = 0; l < n_; ++l) {
      for (int k = 0; k < n_; ++k) {
        const Complex gap = (roots_[k] - roots_[l]) * duration;
        const Complex integral = std::norm(gap) < 1e-8 ? (kept_[k] + kept_[l]) * (duration / 2)
                                                       : (kept_[k] - kept_[l]) * inverses_(k, l);
        sums_(k, l) += from_[k] * to_[l] * integral;
      }
    }
    return true;
  }

  // With P the matrix of a tick and w the Poisson weights, the sum over k and l of
  // w(k + l + 1) (a P^k) x (P^l b) / rate, by Horner's rule in l.
  bool by_series(const double* a, const double* b, double duration, Poller& poller) {
    const double rate = series_.rate(), ticks = rate * duration;
    if (!(ticks > 1e-100)) {
      const double total = std::inner_product(a, a + n_, b, 0.0);
      collect([&](int i, int j) { return a[i] * b[j] * duration / total; });
      return total > 1e-250;
    }
    terms_.assign(a, a + n_);
    weights_.assign(1, 1.0);
    double total = std::inner_product(a, a + n_, b, 0.0);
    const double most = *std::max_element(b, b + n_);
    for (std::size_t k = 1;; ++k) {
      terms_.resize((k + 1) * n_);
      double* term = &terms_[k * n_];
      series_.tick().accumulate(term - n_, term);
      weights_.push_back(weights_.back() * ticks / double(k));
      total += weights_[k] * std::inner_product(term, term + n_, b, 0.0);
      if (weights_[k] > 1e100) {
        for (double& weight : weights_) weight *= 1e-100;
        total *= 1e-100;
      }
      poller.spend((long long)(3 * series_.work_per_tick()));
      const double rest = weights_[k] * std::accumulate(term - n_, term, 0.0) * most;
      if (double(k) > ticks && k > 1 && rest <= 1e-11 * total * std::min(ticks, 1.0)) break;
    }
    if (!(total > 1e-200)) return false;
    later_.assign(n_, 0.0);
    for (std::size_t k = weights_.size() - 1; k-- > 0;) {
      spare_.resize(n_);
      for (int i = 0; i < n_; ++i) spare_[i] = weights_[k + 1] / (rate * total) * b[i];
      series_.tick().gather(later_.data(), spare_.data());
      later_.swap(spare_);
      collect([&, term = &terms_[k * n_]](int i, int j) { return term[i] * later_[j]; });
    }
    return true;
  }

  const SubGenerator& generator_;
  const int n_ = generator_.size();
  Series series_;
  std::vector<double> terms_, weights_, later_, spare_;
  std::size_t uses_ = 0;
  bool tried_ = false;
  Eigen::MatrixXcd right_, left_, inverses_, sums_;  // the last is in the eigenbasis
  Eigen::VectorXcd roots_, from_, to_, kept_;
};

}  // namespace jumpfilter
