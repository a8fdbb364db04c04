// Exact weighted quantiles: a histogram finds the bin of each level, and only those bins are
// sorted.
#pragma once

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "jumpfilter/particle/weights.hpp"

namespace jumpfilter {

class Quantiles {
 public:
  // For each level, the smallest value whose cumulative weight reaches it, written `stride` apart.
  // The mean and standard deviation only place the bins.
  void operator()(const double* values, const Weights& weights, double mean, double sd,
                  const std::vector<double>& levels, double* out, std::size_t stride) {
    const int bins = int(std::clamp<std::size_t>(weights.blocks.particles / 8, 2, 4096));
    const double per_unit = sd > 1e-300 ? bins / (8 * sd) : 0, middle = bins / 2;
    const auto for_particles = [&](auto visit) {
      for (std::size_t b = 0; b < weights.blocks.count(); ++b) {
        const double *x = values + weights.blocks.first(b), *w = weights.values(b);
        const double scale = weights.scale(b);
        for (int i = 0, n = weights.blocks.size(b); i < n; ++i) {
          const double place = std::max(0.0, (x[i] - mean) * per_unit + middle);
          visit(int(std::min(place, bins - 1.0)), x[i], scale * w[i]);
        }
      }
    };

    cumulative_.assign(bins, 0.0);
    for_particles([&](int bin, double, double weight) { cumulative_[bin] += weight; });
    std::partial_sum(cumulative_.begin(), cumulative_.end(), cumulative_.begin());
    const auto target = [&](double level) { return std::max(level * cumulative_.back(), 1e-305); };
    const auto bin_of = [&](double level) {
      return std::lower_bound(cumulative_.begin(), cumulative_.end() - 1, target(level)) -
             cumulative_.begin();
    };

    slot_.assign(bins, -1);
    contents_.resize(levels.size());
    for (std::size_t q = 0; q < levels.size(); ++q) {
      slot_[bin_of(levels[q])] = int(q);
      contents_[q].clear();
    }
    for_particles([&](int bin, double value, double weight) {
      if (slot_[bin] >= 0 && weight > 0) contents_[slot_[bin]].emplace_back(value, weight);
    });
    for (auto& content : contents_) std::sort(content.begin(), content.end());

    for (std::size_t q = 0; q < levels.size(); ++q) {
      const auto bin = bin_of(levels[q]);
      double reached = bin ? cumulative_[bin - 1] : 0;
      for (const auto& [value, weight] : contents_[slot_[bin]]) {
        out[q * stride] = value;
        if ((reached += weight) >= target(levels[q])) break;
      }
    }
  }

 private:
  std::vector<double> cumulative_;
  std::vector<int> slot_;
  std::vector<std::vector<std::pair<double, double>>> contents_;
};

}  // namespace jumpfilter
