// Sample paths of a signal at given times, with their jumps.
#pragma once

#include "jumpfilter/observation/timeline.hpp"
#include "jumpfilter/run/team.hpp"
#include "jumpfilter/signal/propagator.hpp"
#include "jumpfilter/signal/steps.hpp"

namespace jumpfilter {

class Simulator {
 public:
  // The paths are recorded at the timeline's reports, the first of which is its start.
  Simulator(const Signal& signal, const Timeline& timeline, std::size_t paths, double max_step,
            int block_size, const Key& key, JumpBudget& budget)
      : signal_(signal),
        timeline_(timeline),
        dimension_(signal.dimension()),
        times_(timeline.reports.size),
        paths_(paths),
        max_step_(max_step),
        block_size_(block_size),
        key_(key),
        budget_(budget) {}

  bool logs_jumps = true;  // for reactions and with `jumps_last`, the draws do not depend on it

  // values is (paths, times, dimension). Returns the number of jumps.
  std::size_t run(double* values, Team& team) {
    // A few long paths would leave the vector lanes empty, so those are batched along time.
    const bool along_time = signal_.start != Signal::Start::general && !signal_.reset &&
                            paths_ < 64 && times_ > 4 * paths_;
    per_task_ = along_time ? 1 : block_size_;
    for (std::size_t first = 0; first < paths_; first += per_task_)
      logs_.emplace_back(dimension_, budget_);
    std::atomic<std::size_t> recorded{0};
    const OnRecorded progress = [&](std::size_t count) {
      team.monitor().set_progress(double(recorded += count) / double(paths_ * times_));
    };
    const int capacity = along_time ? block_size_ : int(std::min(per_task_, paths_));
    std::vector<std::unique_ptr<Tools>> tools(team.size());
    team.for_each(logs_.size(), [&](std::size_t task, int member) {
      auto& own = tools[member];
      if (!own)
        own = std::make_unique<Tools>(signal_, capacity, along_time ? 2 : depth() * dimension_,
                                      team.monitor());
      const int n = int(std::min(per_task_, paths_ - task * per_task_));
      Stream stream(key_, task);
      double* out = values + task * per_task_ * times_ * dimension_;
      along_time ? one_path(out, logs_[task], stream, *own, progress)
                 : many_paths(out, n, logs_[task], stream, *own, progress);
    });
    std::size_t jumps = 0;
    for (const JumpLog& log : logs_) jumps += log.size();
    return jumps;
  }

  // Then hands over the jumps, by path and then by time. The states are (jumps, dimension).
  void write_jumps(std::int64_t* paths, double* times, double* before, double* after) {
    const std::size_t d = dimension_;
    for (std::size_t task = 0, written = 0; task < logs_.size(); ++task) {
      JumpLog log = std::move(logs_[task]);
      log.rank(0, int(per_task_), [&](std::size_t rank, const double* row) {
        const std::size_t j = written + rank;
        paths[j] = task * per_task_ + int(row[0]), times[j] = row[1];
        for (std::size_t k = 0; k < d; ++k)
          before[j * d + k] = row[2 + k], after[j * d + k] = row[2 + d + k];
      });
      written += log.size();
    }
  }

 private:
  using OnRecorded = std::function<void(std::size_t)>;

  // One thread's.
  struct Tools {
    Tools(const Signal& signal, int capacity, std::size_t columns, Monitor& monitor)
        : workspace(capacity, monitor),
          propagator(signal, workspace),
          state(signal.dimension() + 2 * bool(signal.spending), capacity),
          scratch(columns, capacity) {}

    Workspace workspace;
    Propagator propagator;
    Columns state, scratch;
  };

  // How many times are gathered before they are written, to fill whole cache lines.
  std::size_t depth() const { return std::min<std::size_t>(times_, std::max(8, 64 / dimension_)); }

  // Rounding must not put a jump on the wrong side of a recorded time.
  static double jump_time(double begin, double offset, double end) {
    return std::min(begin + offset, end);
  }

  void many_paths(double* out, int n, JumpLog& log, Stream& stream, Tools& tools,
                  const OnRecorded& progress) const {
    const std::size_t depth = this->depth();
    auto& [workspace, propagator, state, gathered] = tools;
    double now = timeline_.start;
    propagator.start(state, n, now, stream);
    if (signal_.spending) stream.exponentials(state[dimension_], n);
    Cursor cursor(timeline_);
    while (const Knot* knot = cursor.next()) {
      const Steps steps(now, knot->time, std::min(max_step_, knot->max_step));
      for (std::int64_t step = 0; step < steps.count(); ++step) {
        const auto hold = [&](double begin, double length, double end) {
          const std::size_t logged = log.size();
          JumpLog* own = logs_jumps ? &log : nullptr;
          signal_.spending
              ? tools.propagator.spend(tools.state, n, {begin, end, length}, stream, own)
              : tools.propagator.move(tools.state, n, {begin, end, length}, stream, own, nullptr);
          for (std::size_t j = logged; j < log.size(); ++j)
            log[j][1] = jump_time(begin, log[j][1], knot->time);
        };
        signal_.clock.cross(state, steps, step, hold, [&](double start) {
          tools.propagator.apply(*signal_.clock.step, tools.state, n, start, stream);
        });
      }
      propagator.require_finite(state, n);
      now = knot->time;
      for (std::size_t row = knot->reports.first; row < knot->reports.last; ++row) {
        const std::size_t filled = row % depth + 1;
        for (int k = 0; k < dimension_; ++k)
          copy({state[k]}, gathered[(filled - 1) * dimension_ + k], n);
        if (filled < depth && row + 1 < times_) continue;
        write_rows(gathered, filled * dimension_, n, out + (row + 1 - filled) * dimension_,
                   times_ * dimension_);
        progress(n * filled);
      }
      if (signal_.reset && !knot->reports.empty())
        propagator.apply(*signal_.reset, state, n, now, stream);
    }
  }

  // Moves each interval from a neutral start, then chains the intervals together.
  void one_path(double* out, JumpLog& log, Stream& stream, Tools& tools,
                const OnRecorded& progress) const {
    const bool scales = signal_.start == Signal::Start::multiplicative;
    const double* times = timeline_.reports.data;
    auto& [workspace, propagator, local, scratch] = tools;
    double *duration = scratch[0], *kept = scratch[1];
    propagator.start(local, 1, times[0], stream);
    for (int k = 0; k < dimension_; ++k) out[k] = local[k][0];
    for (std::size_t first = 0; first + 1 < times_; first += block_size_) {
      const int n = int(std::min<std::size_t>(block_size_, times_ - 1 - first));
      for (int i = 0; i < n; ++i) duration[i] = times[first + i + 1] - times[first + i];
      for (int k = 0; k < dimension_; ++k) std::fill_n(local[k], n, scales ? 1.0 : 0.0);
      const std::size_t logged = log.size();
      propagator.move(local, n, Shared(times[first]), {duration}, stream, &log);
      for (int k = 0; k < dimension_; ++k) {
        const double decay = scales ? 0 : signal_.decay[k], *moved = local[k];
        double* path = out + first * dimension_ + k;
        double x = path[0];
        if (scales) {
          for (int i = 0; i < n; ++i) path[(i + 1) * dimension_] = x *= moved[i];
        } else {
          for_packs(n, [=](int i) { store(kept + i, exp(-decay * load(duration + i))); });
          for (int i = 0; i < n; ++i) path[(i + 1) * dimension_] = x = x * kept[i] + moved[i];
        }
        if (!std::isfinite(x))
          throw ModelError("the signal became " + to_text(x) + " by t = " +
                           to_text(times[first + n]) + "; it explodes: check its parameters");
        for (std::size_t j = logged; j < log.size(); ++j) {
          double* row = log[j];
          const double origin = path[int(row[0]) * dimension_];
          for (double* at : {row + 2 + k, row + 2 + dimension_ + k})
            *at = scales ? origin * *at : origin * std::exp(-decay * row[1]) + *at;
        }
      }
      log.sort(logged, n);
      for (std::size_t j = logged; j < log.size(); ++j) {
        const double* ends = times + first + int(std::exchange(log[j][0], 0));
        log[j][1] = jump_time(std::nextafter(ends[0], ends[1]), log[j][1], ends[1]);
      }
      progress(n);
    }
  }

  const Signal& signal_;
  const Timeline& timeline_;
  const int dimension_;
  const std::size_t times_, paths_;
  const double max_step_;
  const int block_size_;
  const Key key_;
  JumpBudget& budget_;
  std::size_t per_task_ = 0;  // paths
  std::vector<JumpLog> logs_;
};

}  // namespace jumpfilter
