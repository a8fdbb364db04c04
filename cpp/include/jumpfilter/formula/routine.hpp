// Steps of a Program that carry their own data or code.
#pragma once

#include <algorithm>
#include <stdexcept>
#include <vector>

#include "jumpfilter/simd/columns.hpp"

namespace jumpfilter {

// A deterministic map from columns to columns.
class Routine {
 public:
  Routine(int inputs, int outputs) : inputs(inputs), outputs(outputs) {}
  virtual ~Routine() = default;

  // Output k goes to out[k], which overlaps no input.
  virtual void operator()(const Column* in, double* const* out, int n) const = 0;

  virtual bool needs_large_batches() const { return false; }

  const int inputs, outputs;
};

// Interpolation in sorted points, linear or by the previous value, and constant beyond the ends.
class LookupTable final : public Routine {
 public:
  LookupTable(std::vector<double> points, std::vector<double> values, bool linear)
      : Routine(1, 1), points_(std::move(points)), values_(std::move(values)), linear_(linear) {
    if (points_.empty() || points_.size() != values_.size())
      throw std::invalid_argument("a table needs one value for each of its points");
    for (std::size_t i = 0; i < points_.size(); ++i) indexed_ &= points_[i] == double(i);
  }

  void operator()(const Column* in, double* const* out, int n) const override {
    for (int i = 0; i < n; ++i) out[0][i] = at(in[0][i]);
  }

 private:
  double at(double x) const {
    if (x != x) return x;
    if (indexed_ && !linear_) return values_[std::size_t(std::clamp(x, 0.0, points_.back()))];
    const std::size_t next = std::upper_bound(points_.begin(), points_.end(), x) - points_.begin();
    if (next == 0) return values_.front();
    const std::size_t last = next - 1;
    if (!linear_ || next == points_.size()) return values_[last];
    const double fraction = (x - points_[last]) / (points_[next] - points_[last]);
    return values_[last] + fraction * (values_[next] - values_[last]);
  }

  std::vector<double> points_, values_;
  bool linear_, indexed_ = true;
};

}  // namespace jumpfilter
