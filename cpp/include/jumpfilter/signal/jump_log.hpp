// The record of a simulation's jumps, whose number is not known beforehand.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <numeric>
#include <utility>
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

// Jumps in the order they were drawn, which for each member is the order of time. A row holds the
// member, the time, the state before and the state after.
class JumpLog {
 public:
  JumpLog(int dimension, JumpBudget& budget) : width_(2 + 2 * dimension), budget_(&budget) {}

  std::size_t size() const { return size_; }
  std::size_t width() const { return width_; }
  double* operator[](std::size_t jump) { return rows_.get() + jump * width_; }

  // Returns the first of the new rows, which are blank.
  double* add(int count) {
    budget_->spend(count);
    if (size_ + count > capacity_) {
      capacity_ = std::max<std::size_t>(size_ + count, 2 * capacity_);
      std::unique_ptr<double[]> wider(new double[capacity_ * width_]);
      std::copy_n(rows_.get(), size_ * width_, wider.get());
      rows_ = std::move(wider);
    }
    return (*this)[std::exchange(size_, size_ + count)];
  }

  // Calls use(rank, row) for the rows from `first` on, ranked by member and then by time.
  template <class Use>
  void rank(std::size_t first, int members, Use use) {
    std::vector<std::size_t> ranks(members + 1);
    for (std::size_t j = first; j < size_; ++j) ++ranks[int((*this)[j][0]) + 1];
    std::partial_sum(ranks.begin(), ranks.end(), ranks.begin());
    for (std::size_t j = first; j < size_; ++j) use(ranks[int((*this)[j][0])]++, (*this)[j]);
  }

  void sort(std::size_t first, int members) {
    std::vector<double> sorted((size_ - first) * width_);
    rank(first, members, [&](std::size_t place, const double* row) {
      std::copy_n(row, width_, &sorted[place * width_]);
    });
    std::copy(sorted.begin(), sorted.end(), (*this)[first]);
  }

 private:
  std::size_t width_, size_ = 0, capacity_ = 0;
  std::unique_ptr<double[]> rows_;
  JumpBudget* budget_;
};

}  // namespace jumpfilter
