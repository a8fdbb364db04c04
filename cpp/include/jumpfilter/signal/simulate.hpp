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

  // values is (paths, times, dimension). In the log, members are paths, in ascending order.
  JumpLog run(double* values, Team& team) const {
    // A few long paths would leave the vector lanes empty, so those are batched along time.
    const bool along_time =
        signal_.start != Signal::Start::general && paths_ < 64 && times_ > 4 * paths_;
    const std::size_t per_task = along_time ? 1 : block_size_;
    std::vector<JumpLog> logs((paths_ + per_task - 1) / per_task);
    std::atomic<std::size_t> recorded{0};
    const OnRecorded progress = [&](std::size_t count) {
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
    JumpLog whole;
    std::size_t jumps = 0;
    for (const JumpLog& log : logs) jumps += log.times.size();
    whole.resize(jumps, dimension_);  // only to allocate once
    whole.resize(0, dimension_);
    for (std::size_t task = 0; task < logs.size(); ++task)
      transfer(logs[task], int(per_task), task * per_task, whole);
    return whole;
  }

 private:
  using OnRecorded = std::function<void(std::size_t)>;

  // Rounding must not put a jump on the wrong side of a recorded time.
  static double jump_time(double begin, double offset, double end) {
    return std::min(begin + offset, end);
  }

  JumpLog many_paths(double* out, int n, Stream& stream, Workspace& workspace,
                     const OnRecorded& progress) const {
    // Times gathered before writing, to fill whole cache lines.
    const std::size_t depth = std::max(8, 64 / dimension_);
    Mover mover(signal_, workspace);
    Columns state(dimension_, n), tile(std::min(depth, times_) * dimension_, n);
    JumpLog log;
    log.budget = &budget_;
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
        for (int k = 0; k < dimension_; ++k)
          copy({state[k]}, tile[(filled - 1) * dimension_ + k], n);
        if (filled < depth && row + 1 < times_) continue;
        write_rows(tile, filled * dimension_, n, out + (row + 1 - filled) * dimension_,
                   times_ * dimension_);
        progress(n * filled);
      }
    }
    return log;
  }

  // Moves each interval from a neutral start, then chains the intervals together.
  JumpLog one_path(double* out, Stream& stream, Workspace& workspace,
                   const OnRecorded& progress) const {
    const bool scales = signal_.start == Signal::Start::multiplicative;
    const double* times = timeline_.reports.data;
    Mover mover(signal_, workspace);
    Columns local(dimension_, block_size_), scratch(2, block_size_);
    double *duration = scratch[0], *kept = scratch[1];
    JumpLog log, sorted;
    mover.start(local, 1, times[0], stream);
    for (int k = 0; k < dimension_; ++k) out[k] = local[k][0];
    for (std::size_t first = 0; first + 1 < times_; first += block_size_) {
      const int n = int(std::min<std::size_t>(block_size_, times_ - 1 - first));
      for (int i = 0; i < n; ++i) duration[i] = times[first + i + 1] - times[first + i];
      for (int k = 0; k < dimension_; ++k) std::fill_n(local[k], n, scales ? 1.0 : 0.0);
      log.budget = &budget_;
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
        for (std::size_t j = 0; j < log.times.size(); ++j) {
          const double origin = path[log.members[j] * dimension_];
          for (double* at : {&log.before[j * dimension_ + k], &log.after[j * dimension_ + k]})
            *at = scales ? origin * *at : origin * std::exp(-decay * log.times[j]) + *at;
        }
      }
      for (std::size_t j = 0; j < log.times.size(); ++j) {
        const double* ends = times + first + log.members[j];
        log.times[j] = jump_time(std::nextafter(ends[0], ends[1]), log.times[j], ends[1]);
      }
      transfer(log, n, 0, sorted);
      progress(n);
    }
    std::fill(sorted.members.begin(), sorted.members.end(), 0);
    return sorted;
  }

  // Moves the jumps of n members to the end of `to`, sorted by member and keeping their order.
  void transfer(JumpLog& from, int n, std::size_t first_member, JumpLog& to) const {
    const std::size_t d = dimension_, total = to.times.size() + from.times.size();
    std::vector<std::size_t> places(n + 1);
    places[0] = to.times.size();
    for (auto member : from.members) ++places[member + 1];
    std::partial_sum(places.begin(), places.end(), places.begin());
    to.resize(total, d);
    for (std::size_t j = 0; j < from.times.size(); ++j) {
      const std::size_t place = places[from.members[j]]++;
      to.members[place] = first_member + from.members[j];
      to.times[place] = from.times[j];
      for (std::size_t k = 0; k < d; ++k) {
        to.before[place * d + k] = from.before[j * d + k];
        to.after[place * d + k] = from.after[j * d + k];
      }
    }
    from = {};
  }

  const Signal& signal_;
  const Timeline& timeline_;
  const int dimension_;
  const std::size_t times_, paths_;
  const double max_step_;
  const int block_size_;
  const Key key_;
  JumpBudget& budget_;
};

}  // namespace jumpfilter
