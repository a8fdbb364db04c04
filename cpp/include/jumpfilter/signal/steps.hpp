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
  }

  std::int64_t count() const { return count_; }
  double length() const { return length_; }

  // The ends of a step, each moved inwards by one rounding unit: a function that changes abruptly
  // at a knot is then read on the side that belongs to the step.
  double begin(std::int64_t step) const {
    if (step > 0) return from_ + double(step) * length_;
    return from_ == 0 ? std::min(DBL_MIN, to_) : std::nextafter(from_, to_);
  }
  double end(std::int64_t step) const {
    if (step + 1 < count_) return begin(step + 1);
    return to_ == 0 ? std::max(-DBL_MIN, from_) : std::nextafter(to_, from_);
  }

 private:
  double from_, to_, length_;
  std::int64_t count_ = 0;
};

}  // namespace jumpfilter
