// The steps of a signal in discrete time, which come besides any other motion.
#pragma once

#include "jumpfilter/formula/function.hpp"
#include "jumpfilter/signal/steps.hpp"

namespace jumpfilter {

struct Clock {
  FunctionPtr
      step;  // the next state, from the time at which the step starts; null if there is none
  double dt = 0;
  int origin = 0;  // the component that holds the start of the first step, the same for all members

  // Calls hold(begin, length, end), which are as in `Steps`, and take(start) for each step, in
  // order.
  template <class Hold, class Take>
  void cross(Slice state, const Steps& steps, std::int64_t index, Hold hold, Take take) const {
    if (!step) return hold(steps.begin(index), steps.length(), steps.end(index));
    const double start = state[origin][0], to = steps.edge(index + 1);
    double from = steps.edge(index);
    const auto hold_until = [&](double time) {
      const auto inside = [&](double x) {
        return std::min(std::max(x, steps.begin(index)), steps.end(index));
      };
      if (time > from) hold(inside(from), time - from, inside(time)), from = time;
    };
    for (double k = completed(from - start), last = completed(to - start); k < last; ++k) {
      hold_until(std::min(start + span(k + 1), to));
      take(start + span(k));
    }
    hold_until(to);
  }

 private:
  // A time that is rounded, as those of data are, may fall a little short of a step's end.
  double completed(double elapsed) const { return std::floor(elapsed / dt + 1e-3); }

  // Eight steps of 0.1 must end at 0.8, as a function may compare the time with that.
  double span(double count) const {
    const double per_unit = std::round(1 / dt);
    return 1 / per_unit == dt ? count / per_unit : count * dt;
  }
};

}  // namespace jumpfilter
