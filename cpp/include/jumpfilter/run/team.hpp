// Threads for one call. They start at the first parallel loop and end with the call, so there is
// no pool for `fork` to break or for concurrent calls to share.
#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <system_error>
#include <vector>

#include "jumpfilter/run/monitor.hpp"

namespace jumpfilter {

class Team {
 public:
  using Task = std::function<void(std::size_t index, int member)>;

  Team(int size, Monitor& monitor) : shares_(std::max(size, 1)), monitor_(monitor) {}

  ~Team() {
    announce(dismissed);
    for (auto& helper : helpers_) helper.join();
  }

  int size() const { return int(shares_.size()); }
  Monitor& monitor() const { return monitor_; }

  // Runs the task for each index below count. If several throw, the lowest index wins, as it
  // would on one thread.
  void for_each(std::size_t count, const Task& task) {
    if (size() == 1 || count == 1) {
      for (std::size_t index = 0; index < count; ++index) task(index, 0);
      return;
    }
    if (rounds_ == 0) start_helpers();
    task_ = &task;
    failure_ = nullptr;
    failed_index_ = count;
    for (int member = 0; member < size(); ++member) {
      shares_[member].next = count * member / size();
      shares_[member].end = count * (member + 1) / size();
    }
    announce(++rounds_);
    work(0);
    round_ = closed;
    for (int spins = 0; busy_ > 0; ++spins) {
      guard(0, [&] { monitor_.poll(); });
      if (spins < patience)
        std::this_thread::yield();
      else
        std::this_thread::sleep_for(std::chrono::microseconds(100));
    }
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  static constexpr long long closed = 0, dismissed = -1;
  static constexpr int patience = 2000;  // yields before sleeping: waking costs more than a step

  struct alignas(64) Share {
    std::atomic<std::size_t> next{0};
    std::size_t end = 0;
  };

  void start_helpers() {
    try {
      for (int member = 1; member < size(); ++member)
        helpers_.emplace_back([this, member] { help(member); });
    } catch (const std::system_error&) {
      // The threads that did start take over the other shares.
    }
  }

  void announce(long long round) {
    {
      const std::lock_guard lock(mutex_);
      round_ = round;
    }
    wake_.notify_all();
  }

  void help(int member) {
    for (long long done = closed;;) {
      long long round = closed;
      const auto has_news = [&] { return (round = round_) != closed && round != done; };
      for (int spins = 0; !has_news(); ++spins) {
        if (spins < patience) {
          std::this_thread::yield();
        } else {
          std::unique_lock lock(mutex_);
          wake_.wait(lock, has_news);
        }
      }
      if (round == dismissed) return;
      // Join only a round that is still open: the leader does not wait for latecomers.
      ++busy_;
      if (round_ == round) work(member);
      --busy_;
      done = round;
    }
  }

  // A member's own share comes first, so that its data stays in one core's cache between rounds.
  void work(int member) {
    for (int offset = 0; offset < size(); ++offset) {
      Share& share = shares_[(member + offset) % size()];
      for (std::size_t index; (index = share.next++) < std::min(share.end, failed_index_.load());)
        guard(index, [&] { (*task_)(index, member); });
    }
  }

  template <class Action>
  void guard(std::size_t index, Action action) {
    try {
      action();
    } catch (...) {
      const std::lock_guard lock(mutex_);
      if (index >= failed_index_) return;
      failed_index_ = index;
      failure_ = std::current_exception();
    }
  }

  std::vector<Share> shares_;
  Monitor& monitor_;
  std::vector<std::thread> helpers_;
  const Task* task_ = nullptr;
  long long rounds_ = 0;
  std::atomic<long long> round_{closed};
  std::atomic<int> busy_{0};
  std::atomic<std::size_t> failed_index_{0};
  std::exception_ptr failure_;
  std::mutex mutex_;
  std::condition_variable wake_;
};

}  // namespace jumpfilter
