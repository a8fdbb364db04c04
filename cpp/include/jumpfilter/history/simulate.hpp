// Draws events whose rates depend on the earlier ones, along a given path of the signal, by
// thinning. A window of time is cut until samples of the rate across it are nearly level, and the
// bound is a margin above the highest of them. It is cut further if the rate is seen to pass that.
#pragma once

#include <cfloat>
#include <deque>
#include <queue>

#include "jumpfilter/history/sum.hpp"
#include "jumpfilter/observation/timeline.hpp"

namespace jumpfilter {

struct ExcitedEvents {
  // Both take the time, the state and the sums.
  FunctionPtr rates;     // of each kind of event
  FunctionPtr describe;  // also takes the kind, and draws the numbers that the kernels read
  std::vector<std::shared_ptr<HistoryRoutine>> sums;
  std::vector<int> kinds;    // of the events that each sum takes, or -1 for all
  std::vector<double> lags;  // at which a kernel changes abruptly
  double most_events = 0;
};

// The signal holds each row from its time on.
struct HeldPath {
  Times times;
  const double* states;
  int dimension;
};

class EventSimulator {
 public:
  EventSimulator(const ExcitedEvents& model, Monitor& monitor)
      : model_(model), workspace_(group, monitor), inputs_(1 + model.sums.size(), group) {}

  // Appends a row for each event: its time, its kind, and its description. At each time of the
  // path, it writes the rates to `rates` unless that is null. The sums end as they began.
  void run(const HeldPath& path, const std::vector<double>& recent, Stream& stream,
           std::vector<double>& events, double* rates) {
    std::vector<std::size_t> sizes;
    for (const auto& own : model_.sums) sizes.push_back(own->sum.size());
    changes_ = {}, count_ = 0, width_ = infinity, end_ = path.times.data[path.times.size - 1];
    for (const double time : recent) note_changes(time);
    checked_ = time_ = path.times.data[0];
    for (std::size_t k = 0; k < path.times.size; ++k) {
      const double* state = path.states + k * path.dimension;
      state_ = std::vector<Shared>(state, state + path.dimension);
      inputs_[0][0] = time_ = path.times.data[k];
      const Column* now = rates ? evaluate(*model_.rates, 1, stream) : nullptr;
      for (int kind = 0; rates && kind < model_.rates->outputs(); ++kind) *rates++ = now[kind][0];
      while (k + 1 < path.times.size && time_ < path.times.data[k + 1]) {
        while (!changes_.empty() && changes_.top() <= time_) changes_.pop();
        const double next = changes_.empty() ? infinity : changes_.top();
        cross(std::min(next, path.times.data[k + 1]), stream, events);
      }
    }
    for (std::size_t k = 0; k < sizes.size(); ++k) model_.sums[k]->sum.truncate(sizes[k]);
  }

 private:
  // Goes through one window, or up to the first event in it.
  void cross(double limit, Stream& stream, std::vector<double>& events) {
    const double least = 8 * DBL_EPSILON * std::abs(time_) + 1e-15 * (limit - time_);
    const double end = std::min(limit, time_ + std::max(width_, 2 * least)), width = end - time_;
    const double margin = std::min(least / 2, width / 2);
    for (int i = 0; i < group; ++i)
      inputs_[0][i] = time_ + std::clamp(width * i / (group - 1), margin, width - margin);
    const Column* rates = evaluate(*model_.rates, group, stream);
    double low = infinity, high = 0;
    for (int i = 0; i < group; ++i)
      low = std::min(low, total(rates, i)), high = std::max(high, total(rates, i));
    const bool can_cut = width > 4 * least;
    if (can_cut && high > 2 * low && high * width > 0.05) return void(width_ = width / 2);
    const double bound = 1.1 * high + 0.3 * (high - low);
    for (double time = time_; (time += stream.exponential() / bound) < end;) {
      inputs_[0][0] = time;
      rates = evaluate(*model_.rates, 1, stream);
      if (can_cut && total(rates, 0) > bound) return void(width_ = width / 4);
      double pick = stream.uniform() * bound;
      for (int kind = 0; kind < model_.rates->outputs(); ++kind)
        if ((pick -= rates[kind][0]) < 0) return add(time_ = time, kind, stream, events);
    }
    time_ = end, width_ = std::max(width_, 2 * width);
  }

  double total(const Column* rates, int member) const {
    double sum = 0;
    for (int kind = 0; kind < model_.rates->outputs(); ++kind) sum += rates[kind][member];
    return sum;
  }

  void add(double time, int kind, Stream& stream, std::vector<double>& events) {
    const Shared own(kind);
    const Column* drawn = evaluate(*model_.describe, 1, stream, &own);
    events.insert(events.end(), {time, double(kind)});
    const std::size_t first = events.size();
    for (int k = 0; k < model_.describe->outputs(); ++k) events.push_back(drawn[k][0]);
    for (std::size_t k = 0; k < model_.sums.size(); ++k)
      if (model_.kinds[k] < 0 || model_.kinds[k] == kind)
        model_.sums[k]->sum.add(&time, events.data() + first, 1);
    note_changes(time);
    // One burst may be far denser than the rest, so the pace must also be rising.
    if (++count_ % 512 != 0) return;
    const double pace = 512 / (time - std::exchange(checked_, time));
    rises_ = count_ > 512 && pace * (end_ - time) > 10 * model_.most_events ? rises_ + 1 : 0;
    if (rises_ > 8 || double(count_) > model_.most_events)
      throw ModelError("the events explode: there are " + std::to_string(count_) + " by t = " +
                       to_text(time) + ", and the limit is " + to_text(model_.most_events) +
                       "; each event must cause fewer than one more on average, so check the "
                       "kernel, or simulate a shorter time");
  }

  void note_changes(double time) {
    for (const double lag : model_.lags) changes_.push(time + lag);
  }

  const Column* evaluate(const Function& function, int n, Stream& stream,
                         const Shared* kind = nullptr) {
    arguments_.start({inputs_[0]}, inputs_, 0);
    for (const Shared& component : state_) arguments_.add(component);
    for (std::size_t k = 0; k < model_.sums.size(); ++k) {
      model_.sums[k]->sum({inputs_[0]}, n, inputs_[1 + k]);
      arguments_.add({inputs_[1 + k]});
    }
    if (kind) arguments_.add(*kind);
    workspace_.poller.spend(100 + n * (long long)count_ / 8);
    return function(arguments_, n, stream, workspace_);
  }

  const ExcitedEvents& model_;
  Workspace workspace_;
  Columns inputs_;  // the time, then the sums
  std::vector<Shared> state_;
  Arguments arguments_;
  std::priority_queue<double, std::vector<double>, std::greater<>> changes_;
  double time_ = 0, end_ = 0, width_ = infinity, checked_ = 0;
  std::size_t count_ = 0;
  int rises_ = 0;
};

}  // namespace jumpfilter
