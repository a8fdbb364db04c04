// The flow of a mode at rates that hold for one piece of time only. Nothing is worth keeping for
// it, so the usual case is plain uniformisation on the mode's terms, with no allocation.
#pragma once

#include <Eigen/Core>

#include "jumpfilter/chain/mode.hpp"
#include "jumpfilter/chain/occupation.hpp"

namespace jumpfilter {

class HeldFlow {
 public:
  // `rates` has one for each place that the terms refer to.
  HeldFlow& hold(const Mode& mode, const double* rates, double duration) {
    terms_ = &mode.terms, rates_ = rates, duration_ = duration;
    stays_.assign(n_ = mode.size(), 0.0);
    for (const Term& term : *terms_) stays_[term.from] += rates[term.place];
    rate_ = n_ ? *std::max_element(stays_.begin(), stays_.end()) : 0;
    for (double& stay : stays_) stay = rate_ - stay;
    return *this;
  }

  void apply(Measure& law, bool careful, Poller& poller, Side side = Side::left) {
    if (n_ == 1) return void(law.log_scale -= rate_ * duration_);
    if (!(is_brief() && !law.is_wide() && by_series(law, poller, side)))
      return Exponential(generator(), careful).apply(law, duration_, poller, side);
    law.log_scale -= rate_ * duration_;
    law.tidy(careful);
  }

  // Adds the derivatives of log(a exp(M t) b) by the rates. Returns false if they cannot be had.
  bool differentiate(const double* a, const double* b, double* slopes, Poller& poller) {
    has_pulled_ = false;
    return is_brief() ? add_by_series(a, b, slopes, poller)
                      : add_by_occupation(a, b, slopes, poller);
  }

  // Sets `later` to exp(M t) b, if `differentiate` has found that on its way.
  bool take_pulled(Measure& later) const {
    if (!has_pulled_ || later.is_wide()) return false;
    std::copy_n(pulled_.data(), n_, later.plain.begin());
    later.log_scale -= rate_ * duration_;
    later.tidy(true);
    return true;
  }

 private:
  bool is_brief() const { return n_ == 1 || rate_ * duration_ <= 32; }

  // Up to four states fit in one vector, where a dense product beats a pass over the terms.
  static constexpr int small = 4;
  using Vector = Eigen::Matrix<double, small, 1>;
  using Matrix = Eigen::Matrix<double, small, small>;

  Vector padded_vector(const double* values) const {
    return Vector::NullaryExpr([&](Eigen::Index i) { return i < n_ ? values[i] : 0.0; });
  }

  // (M + rate I) t, as it multiplies a column from that side.
  Matrix dense(Side side) const {
    Matrix own = padded_vector(stays_.data()).asDiagonal();
    for (const auto& [from, to, place] : *terms_)
      if (to >= 0) (side == Side::left ? own(to, from) : own(from, to)) += rates_[place];
    return own * duration_;
  }

  bool by_dense_series(Measure& law, Poller& poller, Side side) const {
    const Matrix once = dense(side), twice = once * once;
    Vector even = padded_vector(law.plain.data()), odd = once * even, sum = even + odd;
    for (double k = 2; ((even + odd).array() > sum.array() * 0x1p-50).any(); k += 2) {
      even = twice * (even * (1 / (k * (k - 1)))), odd = twice * (odd * (1 / (k * (k + 1))));
      sum += even + odd;
    }
    poller.spend(200);
    if ((sum.array() > 0 && sum.array() < 1e-200).any()) return false;
    std::copy_n(sum.data(), n_, law.plain.begin());
    return true;
  }

  // The same as `add_by_series`.
  bool add_by_dense_series(const double* a, const double* b, double* slopes, Poller& poller) {
    const Matrix forward = dense(Side::left), back = forward.transpose();
    const Vector end = padded_vector(b);
    const double most = end.maxCoeff(), ticks = rate_ * duration_;
    Vector term = padded_vector(a), sum = term;
    dense_powers_.clear();
    int k = 0;
    for (double size = infinity; k < ticks || k <= 1 || size * most > 1e-11 * sum.dot(end);) {
      dense_powers_.push_back(term), size = term.sum();
      sum += term = forward * (term * (1.0 / ++k));
    }
    const double total = sum.dot(end);
    if (!(total > 1e-250)) return false;
    poller.spend(600);
    Matrix products = Matrix::Zero();  // (to, from)
    for (Vector later = Vector::Zero(), last = end * (duration_ / total); k-- > 0;) {
      later = (back * later + last) * (1.0 / (k + 1));
      if (k == 0) pulled_ = end + back * later * (total / duration_), has_pulled_ = duration_ > 0;
      products.noalias() += later * dense_powers_[k].transpose();
    }
    for (const auto& [from, to, place] : *terms_)
      slopes[place] += (to >= 0 ? products(to, from) : 0) - products(from, from);
    return true;
  }

  // out = scale * in (M + rate I), or the same from the other side.
  void tick(const double* in, double* out, double scale, Side side) const {
    for (int i = 0; i < n_; ++i) out[i] = in[i] * stays_[i];
    for (const auto& [from, to, place] : *terms_)
      if (to >= 0)
        side == Side::left ? out[to] += in[from] * rates_[place]
                           : out[from] += in[to] * rates_[place];
    for (int i = 0; i < n_; ++i) out[i] *= scale;
  }

  // Leaves the law as it was, and returns false, if an entry would come near underflow.
  bool by_series(Measure& law, Poller& poller, Side side) {
    if (n_ <= small) return by_dense_series(law, poller, side);
    powers_.resize(3 * n_);
    double *sum = powers_.data(), *term = sum + n_, *next = term + n_;
    for (int i = 0; i < n_; ++i) sum[i] = term[i] = law.plain[i];
    int k = 1;
    for (bool changing = true; changing; ++k, std::swap(term, next)) {
      tick(term, next, duration_ / k, side);
      changing = false;
      for (int i = 0; i < n_; ++i) sum[i] += next[i], changing |= sum[i] * 0x1p-50 < next[i];
    }
    poller.spend(k * (n_ + terms_->size()));
    if (std::any_of(sum, sum + n_, [](double x) { return x > 0 && x < 1e-200; })) return false;
    std::copy_n(sum, n_, law.plain.begin());
    return true;
  }

  // With P = (M + rate I) t, the derivative by M is t times the sum over k and l of
  // (a P^k) x (P^l b) / (k + l + 1)!, which Horner's rule takes from the highest k down.
  bool add_by_series(const double* a, const double* b, double* slopes, Poller& poller) {
    if (1 < n_ && n_ <= small) return add_by_dense_series(a, b, slopes, poller);
    powers_.assign(a, a + n_);
    double total = std::inner_product(a, a + n_, b, 0.0);
    const double most = *std::max_element(b, b + n_), ticks = n_ > 1 ? rate_ * duration_ : 0;
    int k = 0;
    for (double size = infinity; k < ticks || k <= 1 || size * most > 1e-11 * total;) {
      powers_.resize((++k + 1) * n_);
      double* term = &powers_[k * n_];
      tick(term - n_, term, duration_ / k, Side::left);
      total += std::inner_product(term, term + n_, b, 0.0);
      size = std::accumulate(term - n_, term, 0.0);
    }
    if (!(total > 1e-250)) return false;
    poller.spend(3 * k * (n_ + terms_->size()));
    later_.assign(2 * n_, 0.0);
    for (double *later = later_.data(), *next = later + n_; k-- > 0; std::swap(later, next)) {
      tick(later, next, duration_ / (k + 1), Side::right);
      for (int i = 0; i < n_; ++i) next[i] += b[i] * (duration_ / (k + 1) / total);
      const double* term = &powers_[k * n_];
      for (const auto& [from, to, place] : *terms_)
        slopes[place] += term[from] * ((to >= 0 ? next[to] : 0) - next[from]);
    }
    return true;
  }

  bool add_by_occupation(const double* a, const double* b, double* slopes, Poller& poller) {
    const SubGenerator own = generator();
    Occupation occupation(own);
    later_.assign(b, b + n_);
    if (!occupation.add_and_pull(a, later_.data(), duration_, poller) &&
        !occupation.add(a, b, duration_, poller))
      return false;
    occupation.finish();
    std::size_t move = 0;
    for (const auto& [from, to, place] : *terms_) {
      slopes[place] -= occupation.stays[from];
      if (to >= 0 && rates_[place] != 0) slopes[place] += occupation.moves[move++];
    }
    return true;
  }

  SubGenerator generator() const {
    const auto for_terms = [&](auto visit) {
      for (const Term& term : *terms_) visit(term, rates_[term.place]);
    };
    return generator_of(n_, for_terms);
  }

  const std::vector<Term>* terms_ = nullptr;
  const double* rates_ = nullptr;
  int n_ = 0;
  std::vector<Vector> dense_powers_;
  Vector pulled_;
  bool has_pulled_ = false;
  double duration_ = 0, rate_ = 0;
  std::vector<double> stays_, powers_, later_;  // the first is the diagonal of M + rate I
};

}  // namespace jumpfilter
