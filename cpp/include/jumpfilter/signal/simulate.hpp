// Sample paths of a signal at given times, with their jumps.
#pragma once

#include <numeric>

#include "jumpfilter/observation/timeline.hpp"
#include "jumpfilter/run/team.hpp"
#include "jumpfilter/signal/mover.hpp"
#include "jumpfilter/signal/steps.hpp"

namespace jumpfilter {

class Simulator {
 public:
  // The paths are recorded at the timeline's reports, the first of which is its start.
  Simulator(const Signal& signal, const Timeline& timeline, std::size_t paths, double max_step,
            int block_size, const Key& key)
      : signal_(signal),
        timeline_(timeline),
        dimension_(signal.dimension()),
        times_(timeline.reports.size),
        paths_(paths),
        max_step_(max_step),
        block_size_(block_size),
        key_(key) {}

  // values is (paths, times, dimension). In the log, members are paths, in ascending order.
  JumpLog run(double* values, Team& team) const {
    // A few long paths would leave the vector lanes empty, so those are batched along time.
    const bool along_time =
        signal_.start != Signal::Start::general && paths_ < 64 && times_ > 4 * paths_;
    const std::size_t per_task = along_time ? 1 : block_size_;
    std::vector<JumpLog> logs((paths_ + per_task - 1) / per_task);
    std::atomic<std::size_t> recorded{0};
    const Progress progress = [&](std::size_t count) {
      team.monitor().set_progress(double(recorded += count) / double(paths_ * times_));
    };
    team.for_each(logs.size(), [&](std::size_t task, int) {
      const int n = int(std::min(per_task, paths_ - task * per_task));
      Workspace workspace(along_time ? block_size_ : n, team.monitor());
      Stream stream(key_, task);
      double* out = values + task * per_task * times_ * dimension_;
      logs[task] = along_time ? one_path(out, stream, workspace, progress)
                              : many_paths(out, n, stream, workspace, progress);
    });
    return merge(logs, per_task);
  }

 private:
  using Progress = std::function<void(std::size_t)>;

  // Rounding must not put a jump on the wrong side of a recorded time.
  static double jump_time(double begin, double offset, double end) {
    return std::min(begin + offset, end);
  }

  JumpLog many_paths(double* out, int n, Stream& stream, Workspace& workspace,
                     const Progress& progress) const {
    constexpr std::size_t depth = 8;  // times gathered before writing, to fill whole cache lines
    Mover mover(signal_, workspace);
    Columns state(dimension_, n), tile(depth * dimension_, n);
    JumpLog log;
    double now = timeline_.start;
    mover.start(state, n, now, stream);
    Cursor cursor(timeline_);
    while (const Knot* knot = cursor.next()) {
      const Steps steps(now, knot->time, max_step_);
      for (std::int64_t step = 0; step < steps.count(); ++step) {
        const std::size_t logged = log.times.size();
        mover.move(state, n, Shared(steps.begin(step)), Shared(steps.length()), stream, &log);
        for (std::size_t j = logged; j < log.times.size(); ++j)
          log.times[j] = jump_time(steps.begin(step), log.times[j], knot->time);
      }
      now = knot->time;
      for (std::size_t row = knot->reports.first; row < knot->reports.last; ++row) {
        const std::size_t filled = row % depth + 1;
        for (int k = 0; k < dimension_; ++k) copy({state[k]}, tile[(filled - 1) * dimension_ + k], n);
        if (filled < depth && row + 1 < times_) continue;
        for (int i = 0; i < n; ++i) {
          double* to = out + (i * times_ + row + 1 - filled) * dimension_;
          for (std::size_t c = 0; c < filled * dimension_; ++c) to[c] = tile[c][i];
        }
        progress(n * filled);
      }
    }
    return log;
  }

  // Moves each interval from a neutral start, then chains the intervals together.
  JumpLog one_path(double* out, Stream& stream, Workspace& workspace,
                   const Progress& progress) const {
    const bool scales = signal_.start == Signal::Start::multiplicative;
    const double* times = timeline_.reports.data;
    Mover mover(signal_, workspace);
    Columns local(dimension_, block_size_), scratch(2, block_size_);
    double *duration = scratch[0], *kept = scratch[1];
    JumpLog log;
    mover.start(local, 1, times[0], stream);
    for (int k = 0; k < dimension_; ++k) out[k] = local[k][0];
    for (std::size_t first = 0; first + 1 < times_; first += block_size_) {
      const int n = int(std::min<std::size_t>(block_size_, times_ - 1 - first));
      const std::size_t logged = log.times.size();
      for (int i = 0; i < n; ++i) duration[i] = times[first + i + 1] - times[first + i];
      for (int k = 0; k < dimension_; ++k) std::fill_n(local[k], n, scales ? 1.0 : 0.0);
      mover.move(local, n, Shared(times[first]), {duration}, stream, &log);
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
        for (std::size_t j = logged; j < log.times.size(); ++j) {
          const double origin = path[log.members[j] * dimension_];
          for (double* at : {&log.before[j * dimension_ + k], &log.after[j * dimension_ + k]})
            *at = scales ? origin * *at : origin * std::exp(-decay * log.times[j]) + *at;
        }
      }
      for (std::size_t j = logged; j < log.times.size(); ++j) {
        const double* ends = times + first + log.members[j];
        log.times[j] = jump_time(std::nextafter(ends[0], ends[1]), log.times[j], ends[1]);
      }
      sort_by_member(log, logged);
      progress(n);
    }
    std::fill(log.members.begin(), log.members.end(), 0);
    return log;
  }

  // Stable, so each member's jumps stay in the order of time.
  void sort_by_member(JumpLog& log, std::size_t from) const {
    std::vector<std::size_t> order(log.times.size() - from);
    std::iota(order.begin(), order.end(), from);
    std::stable_sort(order.begin(), order.end(),
                     [&](std::size_t a, std::size_t b) { return log.members[a] < log.members[b]; });
    const auto permute = [&](auto& values, std::size_t width) {
      const std::vector old(values.begin() + from * width, values.end());
      for (std::size_t j = 0; j < order.size(); ++j)
        std::copy_n(&old[(order[j] - from) * width], width, &values[(from + j) * width]);
    };
    permute(log.members, 1);
    permute(log.times, 1);
    permute(log.before, dimension_);
    permute(log.after, dimension_);
  }

  JumpLog merge(std::vector<JumpLog>& logs, std::size_t per_task) const {
    JumpLog whole;
    for (std::size_t task = 0; task < logs.size(); ++task) {
      JumpLog log = std::move(logs[task]);
      if (per_task > 1) sort_by_member(log, 0);
      for (auto member : log.members) whole.members.push_back(task * per_task + member);
      for (auto field : {&JumpLog::times, &JumpLog::before, &JumpLog::after})
        (whole.*field).insert((whole.*field).end(), (log.*field).begin(), (log.*field).end());
    }
    return whole;
  }

  const Signal& signal_;
  const Timeline& timeline_;
  const int dimension_;
  const std::size_t times_, paths_;
  const double max_step_;
  const int block_size_;
  const Key key_;
};

}  // namespace jumpfilter
