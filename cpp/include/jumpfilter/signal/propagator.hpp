// Moves a batch of states through one step. All of them flow together; the few that jump are
// taken aside and stepped from jump to jump.
#pragma once

#include <cfloat>
#include <vector>

#include "jumpfilter/signal/jump_log.hpp"
#include "jumpfilter/signal/jump_search.hpp"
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

class Propagator {
 public:
  // More expected jumps than this for one member in one step would take hours.
  static constexpr double most_jumps = 1e8;

  Propagator(const Signal& signal, Workspace& workspace)
      : signal_(signal),
        dimension_(signal.dimension()),
        jumps_commute_(signal.jumps_commute()),
        workspace_(workspace),
        next_(dimension_, workspace.capacity()),
        aside_(dimension_, workspace.capacity()),
        clock_(4, workspace.capacity()),
        members_(workspace.capacity()) {
    arguments_.names = &signal.names;
  }

  void start(Slice state, int n, double time, Stream& stream) {
    apply(*signal_.initial, state, n, time, stream);
    if (signal_.warm_up > 0) move(state, n, Shared(time), Shared(signal_.warm_up), stream);
  }

  // For members that share their time.
  void move(Slice state, int n, Window window, Stream& stream, JumpLog* log, Proposal* proposal) {
    if (!signal_.reactions)
      return move(state, n, Shared(window.begin), Shared(window.length), stream, log, proposal);
    double* jumped = proposal ? proposal->jumped : nullptr;
    signal_.reactions->move({state, dimension_, n, stream, workspace_, signal_.names, log, jumped},
                            window);
  }

  // Replaces the state by a function of it.
  void apply(const Function& function, Slice state, int n, double time, Stream& stream) {
    const Shared now(time);
    replace(function, arguments(now, state), state, n, stream);
  }

  // Logged jump times count from the start of the step.
  void move(Slice state, int n, Column time, Column duration, Stream& stream,
            JumpLog* log = nullptr, Proposal* proposal = nullptr) {
    int jumpers = signal_.rate ? choose_jumpers(state, n, time, duration, stream, proposal) : 0;
    // Unless their own times matter, the jumps can all follow the flow of the whole step.
    const bool in_pieces = !signal_.jumps_last && (log || !jumps_commute_);
    if (!in_pieces) flow(state, n, time, duration, stream);
    take_aside(state, jumpers);
    if (in_pieces) flow(state, n, time, duration, stream);
    follow_jumpers(state, jumpers, duration, stream, log, in_pieces);
  }

  // The same by the signal's `spending`, whose two further components the state must have.
  void spend(Slice state, int n, Window window, Stream& stream, JumpLog* log) {
    const Shared time(window.begin), duration(window.length);
    arguments_.start(time, state, dimension_).add({state[dimension_]}).add({state[dimension_ + 1]});
    (*signal_.spending)(arguments_.add(duration), n, stream, workspace_);
    double *budgets = state[dimension_], *rates = state[dimension_ + 1];
    const int jumpers = find_negative(budgets, n, members_.data());
    for (int j = 0; j < jumpers; ++j) {
      const int i = members_[j];
      const double left = std::min(-budgets[i] / rates[i], window.length);
      clock_[now][j] = window.begin, clock_[wait][j] = window.length - left, clock_[rest][j] = left;
      budgets[i] = stream.exponential();
    }
    take_aside(state, jumpers);
    follow_jumpers(state, jumpers, duration, stream, log, false);
  }

  // For a signal that `checks_late`. A run with all the checks can then name the cause.
  void require_finite(Slice state, int n) const {
    for (int k = 0; signal_.checks_late && k < dimension_; ++k)
      if (first_outside({state[k]}, n, -DBL_MAX, DBL_MAX) >= 0)
        throw ModelError("the signal explodes, or its step is too long");
  }

  // Makes the results of a function of `arguments` the new state.
  void assign(const Column* results, const Arguments& arguments, Slice state, int n) {
    // Such a result must be read before it is written.
    const auto is_earlier_component = [&](int k) {
      return !std::less<const double*>()(results[k].data, state[0]) &&
             std::less<const double*>()(results[k].data, state[k]);
    };
    for (int k = 0; k < dimension_; ++k) {
      if (results[k].data == state[k]) continue;
      const int bad = first_outside(results[k], n, -DBL_MAX, DBL_MAX);
      if (bad >= 0) throw ModelError(explain_explosion(results[k][bad], arguments.describe(bad)));
      if (is_earlier_component(k)) copy(results[k], next_[k], n);
    }
    for (int k = 0; k < dimension_; ++k)
      if (results[k].data != state[k])
        copy(is_earlier_component(k) ? Column{next_[k]} : results[k], state[k], n);
  }

  std::vector<Shared> further_inputs;  // that every function of the signal takes last

 private:
  // For each member aside: its time, how long it flows next, and what is left of the step after
  // that, which is negative if no jump follows. The last column is for all members' raised rates.
  enum ClockColumn { now, wait, rest, raised };

  // Takes the members that are aside through their jumps, and puts them back.
  void follow_jumpers(Slice state, int jumpers, Column duration, Stream& stream, JumpLog* log,
                      bool in_pieces) {
    for (double rounds = 1, work = 0; jumpers > 0; ++rounds) {
      if (in_pieces) flow(aside_, jumpers, {clock_[now]}, {clock_[wait]}, stream);
      if (rounds > 1 && (jumpers = return_finished(state, jumpers)) == 0) break;
      jump(jumpers, duration, stream, log);
      draw_waits(jumpers, stream);
      // A rate that depends on the state may be high only briefly, so go by the jumps so far.
      if ((work += jumpers + 16) < 2e7) continue;
      const double whole = duration[members_[0]];
      const double mean_rate = rounds / (whole - clock_[wait][0] - std::max(clock_[rest][0], 0.0));
      if (mean_rate * whole > most_jumps) refuse(mean_rate, whole, 0);
      work = 0;
    }
  }

  void flow(Slice state, int n, Column time, Column duration, Stream& stream) {
    replace(*signal_.flow, arguments(time, state, &duration), state, n, stream);
  }

  const Arguments& arguments(Column time, Slice state, const Column* duration = nullptr) {
    arguments_.start(time, state, dimension_);
    if (duration) arguments_.add(*duration);
    for (const Shared& own : further_inputs) arguments_.add(own);
    return arguments_;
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

  // Sets the clocks of the members that jump, and returns their number.
  int choose_jumpers(Slice state, int n, Column time, Column duration, Stream& stream,
                     Proposal* proposal) {
    const Column own = *(*signal_.rate)(arguments(time, state), n, stream, workspace_);
    const bool is_rate = !signal_.schedules_jumps;
    const Column rate = proposal && is_rate ? raise(own, n, duration, *proposal) : own;
    const int* members = members_.data();
    double *nows = clock_[now], *waits = clock_[wait], *rests = clock_[rest];
    const int count = is_rate ? find_jumpers(rate, duration, n, stream, members_.data(), waits)
                              : find_due_jumpers(own, duration, n, members_.data(), waits);
    double longest = 0;
    for (int j = 0; j < count; ++j) {
      const double whole = duration[members[j]];
      nows[j] = time[members[j]];
      waits[j] = std::min(waits[j], whole);
      rests[j] = whole - waits[j];
      longest = std::max(longest, whole);
    }
    if (is_rate && rate.shared && rate[0] * longest > most_jumps)
      refuse(rate[0], longest, members[0]);
    for (int j = 0; proposal && proposal->jumped && j < count; ++j)
      proposal->jumped[members[j]] = 1;
    // Only the first jump of a step is drawn at the raised rate.
    for (int j = 0; rate.data != own.data && j < count; ++j) {
      const int i = members[j];
      if (!(rate[i] > own[i])) continue;
      proposal->log_weights[i] += std::log(own[i] / rate[i]) - (rate[i] - own[i]) * rests[j];
      proposal->members.push_back(i);
    }
    return count;
  }

  void take_aside(Slice state, int jumpers) {
    const int* members = members_.data();
    for (int k = 0; k < dimension_; ++k) {
      double *to = aside_[k], *from = state[k];
      for (int j = 0; j < jumpers; ++j) to[j] = from[members[j]];
    }
  }

  void jump(int jumpers, Column duration, Stream& stream, JumpLog* log) {
    double *nows = clock_[now], *waits = clock_[wait], *rows = log ? log->add(jumpers) : nullptr;
    for_packs(jumpers, [=](int j) { store(nows + j, load(nows + j) + load(waits + j)); });
    const auto record = [&](const double* values, std::size_t column) {
      for (std::size_t j = 0, width = log->width(); j < std::size_t(jumpers); ++j)
        rows[j * width + column] = values[j];
    };
    for (int k = 0; log && k < dimension_; ++k) record(aside_[k], 2 + k);
    replace(*signal_.jump, arguments({nows}, aside_), aside_, jumpers, stream);
    if (!log) return;
    for (int k = 0; k < dimension_; ++k) record(aside_[k], 2 + dimension_ + k);
    const double* rests = clock_[rest];
    for (int j = 0; j < jumpers; ++j, rows += log->width())
      rows[0] = members_[j], rows[1] = duration[members_[j]] - rests[j];
  }

  void draw_waits(int jumpers, Stream& stream) {
    const Column rate =
        *(*signal_.rate)(arguments({clock_[now]}, aside_), jumpers, stream, workspace_);
    double *waits = clock_[wait], *rests = clock_[rest];
    if (signal_.schedules_jumps) {
      for (int j = 0; j < jumpers; ++j) {
        waits[j] = std::min(rate[j], rests[j]);
        rests[j] = rate[j] < rests[j] ? rests[j] - rate[j] : -1;
      }
      return;
    }
    stream.uniforms(waits, jumpers);
    for_packs(jumpers, [=](int j) {
      const Pack left = load(rests + j), uniform = load(waits + j), hazard = rate.pack(j) * left;
      store(waits + j, left), store(rests + j, broadcast(-1));
      // The exponential draw is -log(1 - uniform), which exceeds the uniform one.
      if (!lanes_below(uniform - hazard, 0)) return;
      const Pack budget = -detail::plain_log(1.0 - uniform);
      const Mask jumps = budget < hazard;
      const Pack next = select(jumps, min(budget / rate.pack(j), left), left);
      store(waits + j, next), store(rests + j, select(jumps, left - next, broadcast(-1)));
    });
  }

  int return_finished(Slice state, int jumpers) {
    int *members = members_.data(), kept = 0;
    double *nows = clock_[now], *waits = clock_[wait], *rests = clock_[rest];
    for (int k = 0; k < dimension_; ++k) {
      double *to = state[k], *from = aside_[k];
      for (int j = 0; j < jumpers; ++j) to[members[j]] = from[j];
    }
    for (int j = 0; j < jumpers; ++j) {
      if (rests[j] < 0) continue;
      for (int k = 0; k < dimension_; ++k) aside_[k][kept] = aside_[k][j];
      members[kept] = members[j];
      nows[kept] = nows[j], waits[kept] = waits[j], rests[kept] = rests[j];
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

  const Signal& signal_;
  const int dimension_;
  const bool jumps_commute_;
  Workspace& workspace_;
  Arguments arguments_;
  Columns next_, aside_, clock_;
  std::vector<int> members_;
};

}  // namespace jumpfilter
