// Weighted means and covariances: each block sums its own while it is in cache, and the blocks
// are then combined in order, so the result does not depend on which thread did what.
#pragma once

#include <Eigen/Core>
#include <vector>

#include "jumpfilter/particle/weights.hpp"

namespace jumpfilter {

class Averages {
 public:
  Averages(int count, std::size_t blocks) : means_(count, blocks), tallies_(blocks) {}

  // `add` must follow before the block's weights change.
  void begin(std::size_t block, const Tally& tally) { tallies_[block] = tally; }

  double add(std::size_t block, const Weights& weights, int index, Column values) {
    const double* w = weights.values(block);
    const double sum = reading(values, [&](auto value) {
      return sum_over(weights.blocks.size(block), [=](auto i) { return load(w + i) * value(i); });
    });
    return means_(index, block) = sum == 0 ? 0 : sum / tallies_[block].sum;
  }

  void combine(double* out) {
    relative_scales(tallies_, scales_);
    shares_.resize(tallies_.size());
    for (Eigen::Index b = 0; b < shares_.size(); ++b) shares_[b] = scales_[b] * tallies_[b].sum;
    if (const double total = shares_.sum(); total > 0) shares_ /= total;
    Eigen::Map<Eigen::VectorXd>(out, means_.rows()) = means_.lazyProduct(shares_);
  }

 protected:
  Eigen::MatrixXd means_;   // (count, blocks)
  Eigen::VectorXd shares_;  // of the total weight, by block
  std::vector<Tally> tallies_;
  std::vector<double> scales_;
};

class Moments : private Averages {
 public:
  Moments(int dimension, std::size_t blocks)
      : Averages(dimension, blocks),
        dimension_(dimension),
        scatter_(dimension * dimension, blocks) {}

  // Centred on the block's own mean, so a large level costs no accuracy.
  void add(std::size_t block, const Weights& weights, Slice state) {
    begin(block, weights.tally(block));
    const double* w = weights.values(block);
    if (dimension_ == 1 && add_in_one_pass(block, w, state[0], weights.blocks.size(block))) return;
    for (int j = 0; j < dimension_; ++j) {
      const double *x = state[j], x_mean = Averages::add(block, weights, j, {x});
      for (int k = 0; k <= j; ++k) {
        const double *y = state[k], y_mean = means_(k, block);
        scatter_(j * dimension_ + k, block) = sum_over(weights.blocks.size(block), [=](auto i) {
          return load(w + i) * (load(x + i) - x_mean) * (load(y + i) - y_mean);
        });
      }
    }
  }

  void combine(double* mean, double* cov) {
    Averages::combine(mean);
    for (int j = 0; j < dimension_; ++j) {
      for (int k = 0; k <= j; ++k) {
        double sum = 0;
        for (Eigen::Index b = 0; b < shares_.size(); ++b) {
          if (shares_[b] == 0) continue;
          sum += shares_[b] * (scatter_(j * dimension_ + k, b) / tallies_[b].sum +
                               (means_(j, b) - mean[j]) * (means_(k, b) - mean[k]));
        }
        cov[j * dimension_ + k] = cov[k * dimension_ + j] = sum;
      }
    }
  }

 private:
  // About the first particle. Returns false if that lies so far out that digits would be lost.
  bool add_in_one_pass(std::size_t block, const double* w, const double* x, int n) {
    const double origin = x[0], total = tallies_[block].sum;
    Pack first[2] = {}, second[2] = {};
    int i = 0;
    for (; i + 2 * lanes <= n; i += 2 * lanes)
      repeat<2>([&](int k) JUMPFILTER_LAMBDA {
        const Pack gap = load(x + i + k * lanes) - origin, weighted = load(w + i + k * lanes) * gap;
        first[k] += weighted, second[k] += weighted * gap;
      });
    double sum = total_of(first[0] + first[1]), squares = total_of(second[0] + second[1]);
    for (; i < n; ++i)
      sum += w[i] * (x[i] - origin), squares += w[i] * (x[i] - origin) * (x[i] - origin);
    means_(0, block) = origin + sum / total;
    scatter_(0, block) = squares - sum * (sum / total);
    return scatter_(0, block) > squares / 32 && squares < infinity;
  }

  int dimension_;
  Eigen::MatrixXd scatter_;  // (dimension^2, blocks); only the lower triangle is used
};

// For a state that is the index of one of `count` categories.
inline void tabulate(const double* state, const Weights& weights, std::size_t count, double* out) {
  std::fill_n(out, count, 0.0);
  for (std::size_t b = 0; b < weights.blocks.count(); ++b) {
    const double *index = state + weights.blocks.first(b),
                 scale = weights.scale(b) / weights.total();
    for (int i = 0; i < weights.blocks.size(b); ++i)
      out[index[i] > 0 ? std::size_t(std::min(index[i], double(count - 1))) : 0] +=
          scale * weights.values(b)[i];
  }
}

// Writes `count` states, picked at evenly spaced levels of the cumulative weight.
inline void thin(const Columns& state, int dimension, const Weights& weights, std::size_t count,
                 double* out) {
  const double spacing = weights.total() / double(count);
  double reached = 0;
  std::size_t taken = 0;
  for (std::size_t b = 0; b < weights.blocks.count(); ++b) {
    for (int i = 0; i < weights.blocks.size(b); ++i) {
      reached += weights.scale(b) * weights.values(b)[i];
      for (; taken < count && (double(taken) + 0.5) * spacing < reached; ++taken)
        for (int k = 0; k < dimension; ++k) *out++ = state[k][weights.blocks.first(b) + i];
    }
  }
}

}  // namespace jumpfilter
