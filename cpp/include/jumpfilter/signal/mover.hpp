// Moves a batch of states through one step. All of them flow together; the few that jump are
// taken aside and stepped from jump to jump.
#pragma once

#include <cfloat>
#include <vector>

#include "jumpfilter/signal/jump_log.hpp"
#include "jumpfilter/signal/signal.hpp"

namespace jumpfilter {

// What a particle filter asks of a step.
struct Proposal {
  double least_rate = 0;          // a lower rate of jumps, unless it is zero, is raised to this
  double* log_weights = nullptr;  // gain the exact correction for that
  double* jumped = nullptr;       // if set, it becomes 1 for each member that jumps
  std::vector<int> members;       // that jumped at a raised rate
  bool weighed = false;           // set if any weight has changed
};

class Mover {
 public:
  // More expected jumps than this for one member in one step would take hours.
  static constexpr double most_jumps = 1e8;

  Mover(const Signal& signal, Workspace& workspace)
      : signal_(signal),
        dimension_(signal.dimension()),
        workspace_(workspace),
        next_(dimension_, workspace.capacity()),
        aside_(dimension_, workspace.capacity()),
        clock_(4, workspace.capacity()),
        members_(workspace.capacity()) {}

  void start(Slice state, int n, double time, Stream& stream) {
    const Shared now(time);
    replace(*signal_.initial, arguments_.start(now, state, dimension_), state, n, stream);
    if (signal_.warm_up > 0) move(state, n, now, Shared(signal_.warm_up), stream);
  }

  // Logged jump times count from the start of the step.
  void move(Slice state, int n, Column time, Column duration, Stream& stream,
            JumpLog* log = nullptr, Proposal* proposal = nullptr) {
    int jumpers = signal_.rate ? take_jumpers_aside(state, n, time, duration, stream, proposal) : 0;
    for (int j = 0; proposal && proposal->jumped && j < jumpers; ++j)
      proposal->jumped[members_[j]] = 1;
    flow(state, n, time, duration, stream);
    for (double rounds = 1, work = 0; jumpers > 0; ++rounds) {
      flow(aside_, jumpers, {clock_[now]}, {clock_[wait]}, stream);
      jumpers = return_finished(state, jumpers);
      if (jumpers == 0) break;
      if (log) record(log->before, jumpers);
      replace(*signal_.jump, arguments_.start({clock_[now]}, aside_, dimension_), aside_, jumpers,
              stream);
      if (log) {
        log->budget->spend(jumpers);
        record(log->after, jumpers);
        for (int j = 0; j < jumpers; ++j) {
          log->members.push_back(members_[j]);
          log->times.push_back(duration[members_[j]] - clock_[rest][j]);
        }
      }
      draw_waits(jumpers, stream);
      // A rate that depends on the state may be high only briefly, so go by the jumps so far.
      if ((work += jumpers + 16) < 2e7) continue;
      const double whole = duration[members_[0]];
      const double mean_rate = rounds / (whole - clock_[wait][0] - std::max(clock_[rest][0], 0.0));
      if (mean_rate * whole > most_jumps) refuse(mean_rate, whole, 0);
      work = 0;
    }
  }

  // Makes the results of a function of `arguments` the new state.
  void assign(const Column* results, const Arguments& arguments, Slice state, int n) {
    // Such a result must be read before it is written.
    const auto is_earlier_component = [&](int k) {
      return !std::less<const double*>()(results[k].data, state[0]) &&
             std::less<const double*>()(results[k].data, state[k]);
    };
    for (int k = 0; k < dimension_; ++k) {
      const int bad = first_outside(results[k], n, -DBL_MAX, DBL_MAX);
      if (bad >= 0)
        throw ModelError("the signal became " + to_text(results[k][bad]) + " after " +
                         arguments.describe(bad) +
                         "; it explodes, or its step is too long: check its parameters, or pass a "
                         "smaller max_step");
      if (is_earlier_component(k)) copy(results[k], next_[k], n);
    }
    for (int k = 0; k < dimension_; ++k)
      if (results[k].data != state[k])
        copy(is_earlier_component(k) ? Column{next_[k]} : results[k], state[k], n);
  }

 private:
  // For each member aside: its time, how long it flows next, and what is left of the step after
  // that, which is negative if no jump follows. The last column is for all members' raised rates.
  enum ClockColumn { now, wait, rest, raised };

  void flow(Slice state, int n, Column time, Column duration, Stream& stream) {
    replace(*signal_.flow, arguments_.start(time, state, dimension_).add(duration), state, n,
            stream);
  }

  void replace(const Function& function, const Arguments& arguments, Slice state, int n,
               Stream& stream) {
    assign(function(arguments, n, stream, workspace_), arguments, state, n);
  }

  // Raises the rates, and credits each member with its chance of not jumping at the true one.
  // Returns the rates as they were if none is low.
  Column raise(Column rate, int n, Column duration, Proposal& proposal) {
    const double least = proposal.least_rate;
    if (first_outside(rate, n, least, infinity) < 0 || (rate.shared && rate[0] == 0)) return rate;
    double *rates = clock_[raised], *logs = proposal.log_weights;
    for_packs(n, [=](int i) {
      const Pack own = rate.pack(i), higher = select(own > 0.0, max(own, broadcast(least)), own);
      store(rates + i, higher);
      store(logs + i, load(logs + i) + (higher - own) * duration.pack(i));
    });
    proposal.weighed = true;
    return {rates, rate.shared};
  }

  // Lays the members' hazards end to end and spends one exponential draw after another along
  // them, so that members that do not jump cost no draw.
  int take_jumpers_aside(Slice state, int n, Column time, Column duration, Stream& stream,
                         Proposal* proposal) {
    const Column own =
        *(*signal_.rate)(arguments_.start(time, state, dimension_), n, stream, workspace_);
    const Column rate = proposal ? raise(own, n, duration, *proposal) : own;
    int count = 0;
    const auto take = [&](int i, double budget) {
      if (rate.shared && rate[0] * duration[i] > most_jumps) refuse(rate[0], duration[i], i);
      for (int k = 0; k < dimension_; ++k) aside_[k][count] = state[k][i];
      members_[count] = i;
      clock_[now][count] = time[i];
      clock_[wait][count] = std::clamp(budget / rate[i], 0.0, duration[i]);
      clock_[rest][count] = duration[i] - clock_[wait][count];
      // Only the first jump of a step is drawn at the raised rate.
      if (rate[i] > own[i]) {
        proposal->log_weights[i] +=
            std::log(own[i] / rate[i]) - (rate[i] - own[i]) * clock_[rest][count];
        proposal->members.push_back(i);
      }
      ++count;
    };
    if (rate.shared && duration.shared) {
      const double hazard = rate[0] * duration[0], per_hazard = 1 / hazard;
      if (!(hazard > 0)) return 0;
      for (int i = 0; i < n; ++i) {
        const double budget = stream.exponential(), skipped = budget * per_hazard;
        if (skipped >= n - i) break;
        i += int(skipped);
        take(i, int(skipped) ? budget - int(skipped) * hazard : budget);
      }
      return count;
    }
    double budget = stream.exponential();
    for (int first = 0; first < n; first += group) {
      const int size = std::min(group, n - first);
      const double hazard =
          sum_over(size, [&](int i) { return rate.pack(first + i) * duration.pack(first + i); });
      if (hazard < budget) {
        budget -= hazard;
        continue;
      }
      for (int i = first; i < first + size; ++i) {
        if (budget < rate[i] * duration[i]) {
          take(i, budget);
          budget = stream.exponential();
        } else {
          budget -= rate[i] * duration[i];
        }
      }
    }
    return count;
  }

  void draw_waits(int jumpers, Stream& stream) {
    const Column rate = *(*signal_.rate)(arguments_.start({clock_[now]}, aside_, dimension_),
                                         jumpers, stream, workspace_);
    for (int j = 0; j < jumpers; ++j) {
      const double left = clock_[rest][j], budget = stream.exponential();
      const bool jumps = budget < rate[j] * left;
      clock_[wait][j] = jumps ? std::min(budget / rate[j], left) : left;
      clock_[rest][j] = jumps ? left - clock_[wait][j] : -1;
    }
  }

  int return_finished(Slice state, int jumpers) {
    int kept = 0;
    for (int j = 0; j < jumpers; ++j) {
      if (clock_[rest][j] < 0) {
        for (int k = 0; k < dimension_; ++k) state[k][members_[j]] = aside_[k][j];
        continue;
      }
      for (int k = 0; k < dimension_; ++k) aside_[k][kept] = aside_[k][j];
      members_[kept] = members_[j];
      clock_[now][kept] = clock_[now][j] + clock_[wait][j];
      clock_[rest][kept] = clock_[rest][j];
      ++kept;
    }
    return kept;
  }

  [[noreturn]] __attribute__((noinline)) void refuse(double rate, double duration,
                                                     int member) const {
    throw ModelError("the jump rate is " + to_text(rate) + " at " + arguments_.describe(member) +
                     ", which means " + to_text(rate * duration) +
                     " jumps in one step and the limit is " + to_text(most_jumps) +
                     "; check its unit of time, or model such frequent jumps as diffusion");
  }

  void record(std::vector<double>& states, int jumpers) const {
    for (int j = 0; j < jumpers; ++j)
      for (int k = 0; k < dimension_; ++k) states.push_back(aside_[k][j]);
  }

  const Signal& signal_;
  const int dimension_;
  Workspace& workspace_;
  Arguments arguments_;
  Columns next_, aside_, clock_;
  std::vector<int> members_;
};

}  // namespace jumpfilter
