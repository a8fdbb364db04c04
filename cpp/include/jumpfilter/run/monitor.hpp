// Lets the caller of a long computation watch it and stop it.
#pragma once

#include <atomic>
#include <chrono>
#include <exception>
#include <functional>
#include <thread>

namespace jumpfilter {

// Takes the fraction of some work that is done.
using Progress = std::function<void(double)>;

class Monitor {
 public:
  // Called about twenty times a second with the fraction done, always on the thread that made
  // the monitor. It stops the computation by throwing.
  using Watcher = std::function<void(double)>;

  explicit Monitor(Watcher watcher = {}) : watcher_(std::move(watcher)) {}

  void set_progress(double fraction) { progress_.store(fraction, std::memory_order_relaxed); }

  // Any thread may call this. Once the watcher has thrown, it throws the same on every thread.
  void poll() {
    if (stopped_.load(std::memory_order_acquire)) std::rethrow_exception(reason_);
    if (!watcher_ || std::this_thread::get_id() != owner_ || Clock::now() < due_) return;
    try {
      watcher_(progress_.load(std::memory_order_relaxed));
    } catch (...) {
      reason_ = std::current_exception();
      stopped_.store(true, std::memory_order_release);
      throw;
    }
    due_ = Clock::now() + period;
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds period{50};

  Watcher watcher_;
  std::thread::id owner_ = std::this_thread::get_id();
  Clock::time_point due_ = Clock::now() + period;
  std::exception_ptr reason_;
  std::atomic<bool> stopped_{false};
  std::atomic<double> progress_{0};
};

// Polls a monitor once in a while, counted in work done, because reading the clock is not free.
class Poller {
 public:
  explicit Poller(Monitor& monitor) : monitor_(&monitor) {}

  // One unit of work is about a nanosecond.
  void spend(long long work) {
    if ((spent_ += work) < 100'000) return;
    earlier_ += double(spent_), spent_ = 0;
    monitor_->poll();
  }

  double total() const { return earlier_ + double(spent_); }

 private:
  Monitor* monitor_;
  long long spent_ = 0;
  double earlier_ = 0;
};

}  // namespace jumpfilter
