// The sum of a kernel over the events that came strictly before a time.
#pragma once

#include <mutex>
#include <numeric>

#include "jumpfilter/formula/function.hpp"
#include "jumpfilter/formula/routine.hpp"
#include "jumpfilter/simd/math.hpp"

namespace jumpfilter {

class HistorySum {
 public:
  // `kernel` takes the lag, then `width` numbers that describe the event, then the parameters. If
  // it `decays`, it is its value at lag 0 times exp(-rate lag), where the first parameter is the
  // rate. That takes constant time for each sum, and any other kernel a pass over the events.
  HistorySum(FunctionPtr kernel, int width, bool decays)
      : kernel_(std::move(kernel)), decays_(decays), columns_(width), staged_(1 + width, batch) {}

  // Events come in order, with a row of `width` numbers for each.
  void add(const double* times, const double* rows, std::size_t count) {
    times_.insert(times_.end(), times, times + count);
    for (std::size_t k = 0; k < columns_.size(); ++k)
      for (std::size_t i = 0; i < count; ++i) columns_[k].push_back(rows[i * columns_.size() + k]);
  }

  std::size_t size() const { return times_.size(); }
  void truncate(std::size_t count) {
    times_.resize(count), levels_.resize(std::min(count, levels_.size()));
    for (auto& column : columns_) column.resize(count);
  }

  void set_parameters(const std::vector<double>& values) {
    if (values == parameters_) return;
    parameters_ = values, levels_.clear(), last_time_ = NAN;
    shared_ = std::vector<Shared>(values.begin(), values.end());
  }

  // `out` has room for padded(n) sums.
  void operator()(Column times, int n, double* out) {
    if (decays_) return by_recursion(times, n, out);
    for (int i = 0; i < n; ++i) {
      const std::size_t count = count_before(times[i]);
      // The blocks of a particle filter all ask for the same time.
      if (times[i] != last_time_ || count != last_count_)
        last_sum_ = over_all(last_time_ = times[i], last_count_ = count);
      out[i] = last_sum_;
    }
  }

 private:
  static constexpr int batch = 1024;

  // Times mostly come in order, so the search starts from the last answer.
  std::size_t count_before(double time) {
    const std::size_t n = times_.size();
    for (std::size_t k = std::min(hint_, n), end = std::min(k + 4, n); k <= end; ++k)
      if ((k == n || times_[k] >= time) && (k == 0 || times_[k - 1] < time)) return hint_ = k;
    return hint_ = std::lower_bound(times_.begin(), times_.end(), time) - times_.begin();
  }

  // For the events from `first` on, at the lags that are staged.
  Column evaluate(std::size_t first, int n) {
    for (std::size_t k = 0; k < columns_.size(); ++k)
      std::copy_n(&columns_[k][first], n, staged_[1 + k]);
    arguments_.start({staged_[0]}, {staged_, staged_.stride()}, int(columns_.size()));
    for (const Shared& parameter : shared_) arguments_.add(parameter);
    return *(*kernel_)(arguments_, n, stream_, workspace_);
  }

  double over_all(double time, std::size_t count) {
    double total = 0;
    for (std::size_t first = 0; first < count; first += batch) {
      const int n = int(std::min<std::size_t>(batch, count - first));
      const double* times = &times_[first];
      double* lags = staged_[0];
      for (int i = 0; i < n / group * group; i += lanes) store(lags + i, time - load(times + i));
      for (int i = n / group * group; i < int(padded(n)); ++i)
        lags[i] = time - times[std::min(i, n - 1)];
      total += reading(evaluate(first, n), [&](auto value) { return sum_over(n, value); });
    }
    return total;
  }

  void by_recursion(Column times, int n, double* out) {
    const double rate = parameters_[0];
    extend_levels(rate);
    for (int first = 0; first < n; first += batch) {
      const int count = std::min(batch, n - first);
      double *lags = staged_[0], *own = out + first;
      const bool is_staged = stage_own_times(times, first, count, own);
      for (int i = 0; !is_staged && i < count; ++i) {
        const std::size_t k = count_before(times[first + i]);
        lags[i] = k ? times[first + i] - times_[k - 1] : 0, own[i] = k ? levels_[k - 1] : 0;
      }
      for_packs(count, [=](int i) { store(own + i, load(own + i) * decay(rate, load(lags + i))); });
    }
  }

  // A likelihood asks for the sums at successive events, which need no search.
  bool stage_own_times(Column times, int first, int count, double* levels) {
    const std::size_t k = count_before(times[first]);
    if (k == 0 || k + count > times_.size()) return false;
    const double *own = &times_[k], *before = own - 1;
    double* lags = staged_[0];
    int misses = 0;
    for (int i = 0; i < count; ++i) lags[i] = own[i] - before[i];
    for (int i = 0; i < count; ++i) misses += (times[first + i] != own[i]) | (lags[i] == 0);
    if (misses) return false;
    std::copy_n(&levels_[k - 1], count, levels);
    hint_ = k + count - 1;
    return true;
  }

  // Never subnormal, which would be slow.
  static Pack decay(double rate, Pack lag) { return exp(max(-rate * lag, broadcast(-600))); }

  // The sum just after each event.
  void extend_levels(double rate) {
    levels_.reserve(times_.capacity());
    while (levels_.size() < times_.size()) {
      const std::size_t first = levels_.size();
      const int n = int(std::min<std::size_t>(batch, times_.size() - first));
      alignas(64) double kept[batch];
      kept[0] = first ? times_[first] - times_[first - 1] : 0;
      for (int i = 1; i < n; ++i) kept[i] = times_[first + i] - times_[first + i - 1];
      std::fill(kept + n, kept + padded(n), 0.0);
      for_packs(n, [&](int i) { store(kept + i, decay(rate, load(kept + i))); });
      std::fill_n(staged_[0], padded(n), 0.0);
      const Column weights = evaluate(first, n);
      double level = first ? levels_.back() : 0;
      for (int i = 0; i < n; ++i) kept[i] = level = level * kept[i] + weights[i];
      levels_.insert(levels_.end(), kept, kept + n);
    }
  }

  FunctionPtr kernel_;
  bool decays_;
  std::vector<double> times_, levels_, parameters_;
  std::vector<std::vector<double>> columns_;
  std::vector<Shared> shared_;
  std::size_t hint_ = 0, last_count_ = 0;
  double last_time_ = NAN, last_sum_ = 0;
  Columns staged_;
  Arguments arguments_;
  Stream stream_{{}, 0};
  Monitor monitor_;
  Workspace workspace_{batch, monitor_};
};

// The same as a step of a Program, from the time and the parameters, which all members share.
class HistoryRoutine final : public Routine {
 public:
  HistoryRoutine(FunctionPtr kernel, int width, bool decays, int parameters)
      : Routine(1 + parameters, 1), sum(std::move(kernel), width, decays), values_(parameters) {}

  void operator()(const Column* in, double* const* out, int n) const override {
    const std::lock_guard lock(mutex_);
    for (std::size_t k = 0; k < values_.size(); ++k) values_[k] = in[1 + k][0];
    sum.set_parameters(values_);
    sum(in[0], n, out[0]);
  }

  mutable HistorySum sum;

 private:
  mutable std::mutex mutex_;
  mutable std::vector<double> values_;
};

}  // namespace jumpfilter
