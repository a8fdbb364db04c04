// A Transition as a step of a Program, so that linear signals are simulated exactly.
#pragma once

#include <mutex>

#include "jumpfilter/formula/routine.hpp"
#include "jumpfilter/kalman/transition.hpp"

namespace jumpfilter {

// From a duration to F and Q by columns, then g.
class TransitionRoutine final : public Routine {
 public:
  explicit TransitionRoutine(const LinearDynamics& dynamics)
      : Routine(1, int(dynamics.drift.size() * 2 + dynamics.offset.size())),
        transition_(dynamics),
        step_(transition_.size()) {}

  void operator()(const Column* in, double* const* out, int n) const override {
    const std::lock_guard lock(mutex_);  // a Transition fills its tables on first use
    for (int i = 0; i < n; ++i) {
      if (in[0][i] != duration_) transition_(duration_ = std::max(0.0, in[0][i]), step_.data());
      for (int k = 0; k < outputs; ++k) out[k][i] = step_[k];
    }
  }

 private:
  mutable std::mutex mutex_;
  mutable Transition transition_;
  mutable std::vector<double> step_;
  mutable double duration_ = -1;
};

}  // namespace jumpfilter
