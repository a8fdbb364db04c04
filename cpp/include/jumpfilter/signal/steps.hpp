// Cuts the gap between two knots into equal steps.
#pragma once

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <cstdint>

namespace jumpfilter {

class Steps {
 public:
  Steps(double from, double to, double max_step) : from_(from), to_(to) {
    // A gap that exceeds a whole number of steps only by the rounding of its ends gets no extra
    // step, so the cut does not depend on the unit or the origin of time.
    const double gap = to - from;
    const double rounding = 1e-9 * gap + 2 * DBL_EPSILON * std::max(std::abs(from), std::abs(to));
    if (gap > 0)
      count_ = std::int64_t(std::clamp(std::ceil((gap - rounding) / max_step), 1., 1e18));
    length_ = count_ ? gap / double(count_) : 0;
    margin_ = std::min(1e-11 * gap + 4 * DBL_EPSILON * std::max(std::abs(from), std::abs(to)),
                       length_ / 2);
  }

  std::int64_t count() const { return count_; }
  double length() const { return length_; }

  // Where a step begins, with no margin. The index may be the count.
  double edge(std::int64_t step) const {
    return step < count_ ? from_ + double(step) * length_ : to_;
  }

  // The ends of a step. At a knot they are moved inwards by more than its rounding, so that a
  // function that changes abruptly there is read on the side that belongs to the step.
  double begin(std::int64_t step) const {
    return from_ + (step > 0 ? double(step) * length_ : margin_);
  }
  double end(std::int64_t step) const {
    return step + 1 < count_ ? begin(step + 1) : to_ - margin_;
  }

 private:
  double from_, to_, length_, margin_;
  std::int64_t count_ = 0;
};

}  // namespace jumpfilter
