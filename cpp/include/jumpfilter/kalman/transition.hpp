// The exact step of dX = (A X + b) dt + noise: X becomes F X + g plus noise of covariance Q.
//
// Durations are cut into cells short enough for a Taylor series about the cell's start, whose terms
// are computed on first use. A step of any length then costs one small product, and needs no
// eigenvectors, which a drift such as constant velocity does not have.
#pragma once

#include <Eigen/Core>
#include <cfloat>
#include <vector>

#include "jumpfilter/simd/columns.hpp"
#include "jumpfilter/simd/math.hpp"
#include "jumpfilter/simd/packed_rows.hpp"

namespace jumpfilter {

struct LinearDynamics {
  Eigen::MatrixXd drift, noise;  // A, and the covariance of the noise over unit time
  Eigen::VectorXd offset;
};

class Transition {
 public:
  explicit Transition(const LinearDynamics& dynamics)
      : dynamics_(dynamics), n_(int(dynamics.drift.rows())) {
    // The growth rate of the powers of |A|. Unlike a norm, it ignores the components' units.
    Eigen::MatrixXd power = dynamics.drift.cwiseAbs();
    double rate = 1;
    for (double exponent = 1; exponent > 0.01 && rate > 0; exponent /= 2) {
      const double size = power.maxCoeff();
      rate *= std::pow(size, exponent);
      if (size > 0) power = times(power / size, power / size);
    }
    // A nilpotent drift has one cell, as its series ends. Narrower cells would need fewer terms,
    // but would not stay in cache.
    width_ = rate > 1e-300 ? 1 / (4 * rate) : infinity;
    per_width_ = 1 / width_;
    if (n_ > 1) first_terms_ = series(before(0));
  }

  // The number of doubles that a step writes: F and Q by columns, then g, then padding.
  std::size_t size() const { return padded(n_ * (2 * n_ + 1)); }

  JUMPFILTER_INLINE void operator()(double duration, double* out) {
    if (n_ == 1) return scalar(broadcast(duration), 1, out);
    const double place = duration * per_width_;
    if (!(place < most_cells)) return by_doubling(duration, out);
    const int cell = int(place);
    if (cell >= int(cells_.size()) || cells_[cell].rows() == 0) build(cell);
    cells_[cell].evaluate(width_ < infinity ? place - double(cell) : duration, out);
  }

  // From each of the times to the next, `size()` apart.
  JUMPFILTER_INLINE void along(const double* times, std::size_t count, double* out) {
    std::size_t k = 0;
    for (; n_ == 1 && k + lanes <= count; k += lanes)
      scalar(load(times + k + 1) - load(times + k), lanes, out + k * group);
    for (; k < count; ++k) (*this)(times[k + 1] - times[k], out + k * size());
  }

 private:
  // One component has a closed form, which vectorises across steps.
  JUMPFILTER_INLINE void scalar(Pack durations, int count, double* out) const {
    const double rate = dynamics_.drift(0), noise = dynamics_.noise(0),
                 offset = dynamics_.offset(0);
    const Pack change = expm1(max(rate * durations, broadcast(-700)));
    const Pack integral = std::abs(rate) > 1e-200 ? change * (1 / rate) : durations;
    const Pack matrix = 1.0 + change, cov = noise * integral * (1.0 + 0.5 * change),
               shift = offset * integral;
    for (int k = 0; k < count; ++k, out += group)
      out[0] = matrix[k], out[1] = cov[k], out[2] = shift[k];
  }

  // It keeps F - I, as a slow decay beside a fast one would round away in F over a short cell.
  struct Step {
    Eigen::MatrixXd change, cov;
    Eigen::VectorXd shift;
  };

  static Eigen::MatrixXd times(const Eigen::MatrixXd& a, const Eigen::MatrixXd& b) {
    return a.lazyProduct(b);
  }

  static Eigen::MatrixXd matrix_of(const Step& step) {
    return step.change + Eigen::MatrixXd::Identity(step.change.rows(), step.change.cols());
  }

  // First `a`, then `b`.
  static Step compose(const Step& a, const Step& b) {
    const Eigen::MatrixXd matrix = matrix_of(b),
                          carried = times(times(matrix, a.cov), matrix.transpose());
    return {times(matrix, a.change) + b.change, (carried + carried.transpose()) / 2 + b.cov,
            times(matrix, a.shift) + b.shift};
  }

  int entries() const { return n_ * (2 * n_ + 1); }

  // In the order of the output. A whole step has the identity added, a derivative has not.
  double entry(const Step& step, int index, bool whole) const {
    const int square = n_ * n_;
    if (index < square) return step.change(index) + (whole && index % (n_ + 1) == 0);
    return index < 2 * square ? step.cov(index - square) : step.shift(index - 2 * square);
  }

  // The whole cells before this one, composed from their binary digits.
  Step before(double cells) {
    Step total{Eigen::MatrixXd::Zero(n_, n_), Eigen::MatrixXd::Zero(n_, n_),
               Eigen::VectorXd::Zero(n_)};
    while (cells >= 1) {
      const int k = std::ilogb(cells);
      if (doublings_.empty()) doublings_.push_back(within_first(1));
      while (int(doublings_.size()) <= k)
        doublings_.push_back(compose(doublings_.back(), doublings_.back()));
      total = compose(total, doublings_[k]);
      cells -= std::ldexp(1, k);
    }
    return total;
  }

  Step within_first(double share) {
    Step sum = first_terms_.back();
    for (auto term = first_terms_.rbegin() + 1; term != first_terms_.rend(); ++term)
      sum = {share * sum.change + term->change, share * sum.cov + term->cov,
             share * sum.shift + term->shift};
    return sum;
  }

  __attribute__((noinline)) void by_doubling(double duration, double* out) {
    const double place = std::min(duration * per_width_, DBL_MAX), cells = std::floor(place);
    const Step step = compose(before(cells), within_first(place - cells));
    for (int i = 0; i < entries(); ++i) out[i] = entry(step, i, true);
  }

  // Taylor terms in units of a cell. The derivatives of F are A^m F, and likewise for Q and g.
  std::vector<Step> series(const Step& start) const {
    std::vector<Step> terms{start};
    const double unit = width_ < infinity ? width_ : 1;
    const Eigen::MatrixXd matrix = matrix_of(start), drift = unit * dynamics_.drift;
    Step term{times(drift, matrix),
              unit * times(times(matrix, dynamics_.noise), matrix.transpose()),
              unit * times(matrix, dynamics_.offset)};
    std::vector<double> sizes(entries());
    for (int m = 1; m < most_terms; ++m) {
      // Later cells take as many terms as the first, which also keeps the loop over them
      // predictable.
      bool matters = m < std::max(2, int(first_terms_.size()));
      for (int i = 0; i < entries() && first_terms_.empty(); ++i) {
        sizes[i] += std::abs(entry(terms.back(), i, false));
        matters |= std::abs(entry(term, i, false)) > (width_ < infinity ? 0x1p-55 * sizes[i] : 0);
      }
      if (!matters) break;
      terms.push_back(term);
      const Eigen::MatrixXd half = times(drift, term.cov);
      term = {times(drift, term.change) / (m + 1), (half + half.transpose()) / (m + 1),
              times(drift, term.shift) / (m + 1)};
    }
    return terms;
  }

  __attribute__((noinline)) void build(std::size_t cell) {
    const std::vector<Step> terms = series(before(double(cell)));
    if (cell >= cells_.size()) cells_.resize(cell + 1);
    cells_[cell] = PackedRows(int(terms.size()), entries(), [&](int row, int i) {
      const std::size_t m = terms.size() - 1 - row;
      const double value = entry(terms[m], i, m == 0);
      return std::abs(value) < 1e-280 ? 0 : value;  // subnormal numbers are slow
    });
  }

  static constexpr int most_terms = 96;
  LinearDynamics dynamics_;
  int n_;
  double most_cells = std::min(8192.0, 2e5 / (n_ * n_) + 1);
  double width_, per_width_;
  std::vector<PackedRows> cells_;
  std::vector<Step> first_terms_, doublings_;
};

}  // namespace jumpfilter
