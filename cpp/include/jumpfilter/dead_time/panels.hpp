// One dead time, cut into panels that double in length. A matrix exponential is a polynomial on
// each, to about twelve digits, however stiff its rates and whether or not they repeat.
#pragma once

#include <Eigen/Core>
#include <array>
#include <vector>

#include "jumpfilter/run/monitor.hpp"
#include "jumpfilter/simd/pack.hpp"

namespace jumpfilter {

using Matrices = std::vector<Eigen::MatrixXd>;

using MatrixView = Eigen::Ref<const Eigen::MatrixXd>;

// out += a b. Eigen's products take the rows beyond a whole pack one by one, which here is most.
inline void add_product(Eigen::Ref<Eigen::MatrixXd> out, const MatrixView& a, const MatrixView& b) {
  constexpr int most = 64, together = 4;
  for (Eigen::Index top = 0; top < a.rows(); top += lanes) {
    for (Eigen::Index first = 0; first < a.cols(); first += most) {
      const int rows = int(std::min<Eigen::Index>(lanes, a.rows() - top)),
                inner = int(std::min<Eigen::Index>(most, a.cols() - first));
      Pack columns[most];
      for (int k = 0; k < inner; ++k) columns[k] = load_first(a.col(first + k).data() + top, rows);
      for (Eigen::Index j = 0; j < b.cols(); j += together) {
        const int count = int(std::min<Eigen::Index>(together, b.cols() - j));
        const double* factors[together];
        Pack sums[together] = {};
        for (int c = 0; c < together; ++c)
          factors[c] = b.col(j + std::min(c, count - 1)).data() + first;
        for (int k = 0; k < inner; ++k)
          for (int c = 0; c < together; ++c) sums[c] += factors[c][k] * columns[k];
        for (int c = 0; c < count; ++c) sums[c] += load_first(&out(top, j + c), rows);
        for (int c = 0; c < count; ++c) store_first(&out(top, j + c), sums[c], rows);
      }
    }
  }
}

__attribute__((noinline)) inline Eigen::MatrixXd product(const MatrixView& a, const MatrixView& b) {
  Eigen::MatrixXd out = Eigen::MatrixXd::Zero(a.rows(), b.cols());
  add_product(out, a, b);
  return out;
}

// Gauss and Legendre's rule on [0, 1]. Polynomials are in a variable that runs from -1 to 1.
struct GaussRule {
  static constexpr int size = 16;

  std::array<double, size> nodes, weights;
  Eigen::MatrixXd to_legendre{size, size};  // from the values at the nodes, on the right
  Eigen::MatrixXd to_powers = Eigen::MatrixXd::Identity(size, size);  // from those coefficients

  static const GaussRule& get() {
    static const GaussRule rule;
    return rule;
  }

 private:
  GaussRule() {
    for (int j = 0; j < size; ++j) {
      double x = -std::cos(3.141592653589793 * (j + 0.75) / (size + 0.5)), slope = 0,
             p[size + 1] = {1};
      for (int round = 0; round < 8; ++round) {
        p[1] = x;
        for (int d = 2; d <= size; ++d)
          p[d] = ((2 * d - 1) * x * p[d - 1] - (d - 1) * p[d - 2]) / d;
        slope = size * (x * p[size] - p[size - 1]) / (x * x - 1);
        x -= p[size] / slope;
      }
      nodes[j] = (1 + x) / 2, weights[j] = 1 / ((1 - x * x) * slope * slope);
      for (int d = 0; d < size; ++d) to_legendre(j, d) = (2 * d + 1) * weights[j] * p[d];
    }
    for (int d = 2; d < size; ++d)
      for (int k = 0; k <= d; ++k)
        to_powers(d, k) =
            ((2 * d - 1) * (k ? to_powers(d - 1, k - 1) : 0) - (d - 1) * to_powers(d - 2, k)) / d;
  }
};

// The first two panels are equal, and the last is the second half.
struct Panels {
  double span = 0;
  int count = 1;

  Panels(double span, double fastest_rate) : span(span) {
    while (width(0) * fastest_rate > 2) ++count;
  }

  double width(int panel) const { return std::ldexp(span, std::max(panel, 1) - count); }
  double start(int panel) const { return panel ? width(panel) : 0; }
  double node(int panel, int j) const {
    return start(panel) + width(panel) * GaussRule::get().nodes[j];
  }
};

// Square matrices side by side, standing for a block-triangular Toeplitz matrix with that first
// row. A row of blocks is multiplied by it.
inline Eigen::MatrixXd convolve(const Eigen::MatrixXd& row, const Eigen::MatrixXd& blocks) {
  const Eigen::Index n = blocks.rows();
  Eigen::MatrixXd out = product(row.leftCols(n), blocks);
  for (Eigen::Index first = n; first < blocks.cols(); first += n)
    add_product(out.rightCols(blocks.cols() - first), row.middleCols(first, n),
                blocks.leftCols(blocks.cols() - first));
  return out;
}

// exp(T v) for such a matrix T. `fastest_rate` bounds minus its diagonal.
class Exponentials {
 public:
  Exponentials(Eigen::MatrixXd blocks, double fastest_rate, const Panels& panels, Poller& poller)
      : poller_(poller), panels_(panels.count) {
    const GaussRule& rule = GaussRule::get();
    // Taylor's series of the shifted matrix, whose first block is then not negative.
    const double ticks = fastest_rate * panels.width(0);
    blocks *= panels.width(0);
    blocks.diagonal().array() += ticks;
    Matrices terms{Eigen::MatrixXd::Identity(blocks.rows(), blocks.cols())};
    for (double bound = 1; (bound *= ticks / terms.size()) > 1e-18 || terms.size() < 8;)
      terms.push_back(times(terms.back(), blocks) / terms.size());
    for (int j = 0; j <= rule.size; ++j) {
      const double share = j < rule.size ? rule.nodes[j] : 1;
      Eigen::MatrixXd sum = terms.back();
      for (std::size_t k = terms.size() - 1; k-- > 0;) sum = share * sum + terms[k];
      steps_.push_back(std::exp(-ticks * share) * sum);
    }
    for (int k = 0; k < (panels_ - 2) * (rule.size + 1); ++k)
      steps_.push_back(times(steps_[k], steps_[k]));
    whole = panels_ > 1 ? times(steps_.back(), steps_.back()) : steps_.back();
  }

  // left * exp(T v) at the nodes of each panel.
  Matrices at_nodes(Eigen::MatrixXd left) const {
    Matrices found;
    for (int panel = 0; panel < panels_; ++panel) {
      const Eigen::MatrixXd* own = &steps_[std::max(panel - 1, 0) * (GaussRule::size + 1)];
      for (int j = 0; j < GaussRule::size; ++j) found.push_back(times(left, own[j]));
      left = times(left, own[GaussRule::size]);
    }
    return found;
  }

  Eigen::MatrixXd whole;  // over the span

 private:
  Eigen::MatrixXd times(const Eigen::MatrixXd& a, const Eigen::MatrixXd& b) const {
    poller_.spend(a.size() * b.cols() / 4);
    return convolve(a, b);
  }

  Poller& poller_;
  int panels_;
  Matrices steps_;  // for each width of panel: to each node, and to its end
};

}  // namespace jumpfilter
