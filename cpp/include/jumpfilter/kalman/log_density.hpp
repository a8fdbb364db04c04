// The running log density of independent normal surprises.
#pragma once

#include "jumpfilter/run/archive.hpp"
#include "jumpfilter/simd/pack.hpp"

namespace jumpfilter {

class LogDensity {
 public:
  // The variances are multiplied up, which saves a logarithm for each.
  JUMPFILTER_INLINE void add(double surprise, double variance) {
    sum_ += surprise * surprise / variance + 1.8378770664093453;  // log(2 pi)
    const double product = product_ * variance;
    const bool fits = product > 1e-200 && product < 1e200;
    if (__builtin_expect(!fits, 0)) sum_ += std::log(product_) + std::log(variance);
    product_ = fits ? product : 1;
  }

  double log() const { return -(sum_ + std::log(product_)) / 2; }

  void transfer(Archive& archive) { archive(sum_, product_); }

 private:
  double sum_ = 0, product_ = 1;
};

}  // namespace jumpfilter
