// The record of a simulation's jumps, whose number is not known beforehand.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <vector>

namespace jumpfilter {

// Counts the jumps of all threads, and asks whether there is room before their number grows by
// half.
class JumpBudget {
 public:
  // It throws if so many jumps would not fit.
  explicit JumpBudget(std::function<void(double)> require_room)
      : require_room_(std::move(require_room)) {}

  void spend(int count) {
    const double jumps = double(spent_ += count);
    if (jumps <= allowed_.load(std::memory_order_relaxed)) return;
    require_room_(jumps);
    allowed_ = 1.5 * jumps;
  }

 private:
  std::function<void(double)> require_room_;
  std::atomic<std::int64_t> spent_{0};
  std::atomic<double> allowed_{1e6};
};

// Jumps in the order they were drawn, which for each member is the order of time.
struct JumpLog {
  std::vector<std::int64_t> members;
  std::vector<double> times, before, after;  // the states are (jumps, dimension)
  JumpBudget* budget = nullptr;

  void resize(std::size_t jumps, std::size_t dimension) {
    members.resize(jumps);
    times.resize(jumps);
    before.resize(jumps * dimension);
    after.resize(jumps * dimension);
  }
};

}  // namespace jumpfilter
