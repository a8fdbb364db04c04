// The smoother of finite state projection. The filter notes each linear map that it applies, and
// their transposes carry the likelihood of the later data back. Paths go back through the same
// maps.
#pragma once

#include <numeric>

#include "jumpfilter/observation/timeline.hpp"
#include "jumpfilter/projection/generator.hpp"
#include "jumpfilter/projection/summary.hpp"

namespace jumpfilter {

// An entry of a sparse matrix, from one set of states to another.
struct StateMove {
  int from, to;
  double factor;
};

class ProjectionSmoother {
 public:
  explicit ProjectionSmoother(double room) : room_(room) {}

  void note_moves(const std::vector<double>& masses, const std::vector<StateMove>& moves) {
    spend(8. * masses.size() + 16. * moves.size());
    steps_.push_back({masses, moves, {}, 0, {}});
  }

  // `weights` are those of the terms of the uniformised chain's series.
  void note_flow(const std::vector<double>& masses, const Transitions& transitions, double tick,
                 const std::vector<double>& weights) {
    spend(16. * transitions.size() + 12. * transitions.sources.size() + 8. * weights.size());
    steps_.push_back({masses, {}, transitions, tick, weights});
  }

  void note_report(const std::vector<double>& counts, const std::vector<double>& masses,
                   double time, Range rows) {
    spend(8. * (counts.size() + masses.size()));
    reports_.push_back({steps_.size(), counts, masses, time, rows});
  }

  // From the last law back. `draws` gets (paths, species) at each report.
  void write(const std::vector<double>& last, StateEvaluator& evaluate, const Report& report,
             Stream& stream) {
    const std::size_t d = report.mean.width;
    Poller& poller = evaluate.workspace.poller;
    std::vector<double> later(last.size(), 1.0), totals(last.size());
    std::vector<int> paths(report.draws.width / d);
    std::partial_sum(last.begin(), last.end(), totals.begin());
    for (int& state : paths)
      state = int(std::lower_bound(totals.begin(), totals.end(), stream.uniform() * totals.back()) -
                  totals.begin());
    for (auto own = reports_.rbegin(); own != reports_.rend(); ++own) {
      for (; steps_.size() > own->steps; steps_.pop_back()) {
        Step& step = steps_.back();
        step.weights.empty() ? undo_moves(step, later, paths, stream)
                             : undo_flow(step, later, paths, stream, poller);
        // Only what has mass matters, and the rest must not set the scale.
        later.resize(step.masses.size());
        double peak = 0;
        for (std::size_t i = 0; i < later.size(); ++i)
          peak = std::max(peak, later[i] *= step.masses[i] > 0);
        for (double& value : later) value /= peak;
      }
      const double total = std::inner_product(later.begin(), later.end(), own->masses.begin(), 0.0);
      for (std::size_t i = 0; i < later.size(); ++i) own->masses[i] *= later[i] / total;
      write_law(own->counts, own->masses, own->time, evaluate, report, own->rows.first);
      for (std::size_t p = 0; p < paths.size(); ++p)
        std::copy_n(&own->counts[paths[p] * d], d, report.draws[own->rows.first] + p * d);
      report.repeat(own->rows.first, own->rows.last);
    }
  }

 private:
  struct Step {
    std::vector<double> masses;  // before it
    std::vector<StateMove> moves;
    Transitions transitions;
    double tick;
    std::vector<double> weights;
  };

  struct Snapshot {
    std::size_t steps;
    std::vector<double> counts, masses;
    double time;
    Range rows;
  };

  void spend(double bytes) {
    if ((room_ -= bytes + 200) < 0)
      throw ModelError(
          "the exact smoother needs more memory than is free; cut the record into shorter ones, or "
          "use jf.Particles()");
  }

  // One of `count` options, in proportion to their weights.
  template <class Weight>
  static int choose(int count, Stream& stream, Weight weight) {
    double total = 0;
    int chosen = 0;
    for (int k = 0; k < count; ++k) total += weight(k);
    double left = stream.uniform();
    for (int k = 0; k < count && left > 0; ++k)
      if (const double own = weight(k); own > 0) left -= own / total, chosen = k;
    return chosen;
  }

  static void undo_moves(Step& step, std::vector<double>& later, std::vector<int>& paths,
                         Stream& stream) {
    std::vector<double> earlier(step.masses.size());
    for (const StateMove& move : step.moves) earlier[move.from] += move.factor * later[move.to];
    later = std::move(earlier);
    if (paths.empty()) return;
    const auto by_target = [](const StateMove& a, const StateMove& b) { return a.to < b.to; };
    std::stable_sort(step.moves.begin(), step.moves.end(), by_target);
    for (int& state : paths) {
      const auto range =
          std::equal_range(step.moves.begin(), step.moves.end(), StateMove{0, state, 0}, by_target);
      const auto flux = [&](int k) {
        return step.masses[range.first[k].from] * range.first[k].factor;
      };
      state = range.first[choose(int(range.second - range.first), stream, flux)].from;
    }
  }

  void undo_flow(const Step& step, std::vector<double>& later, std::vector<int>& paths,
                 Stream& stream, Poller& poller) {
    std::vector<double> term = later, next(later.size());
    for (double& value : later) value *= step.weights[0];
    for (std::size_t k = 1; k < step.weights.size(); ++k) {
      step.transitions.retreat(term, next, step.tick);
      term.swap(next);
      for (std::size_t i = 0; i < term.size(); ++i) later[i] += step.weights[k] * term[i];
      poller.spend(step.transitions.sources.size() + 50);
    }
    if (!paths.empty()) draw_back(step, paths, stream, poller);
  }

  // Draws the number of ticks given the state after them, and then each tick's source.
  void draw_back(const Step& step, std::vector<int>& paths, Stream& stream, Poller& poller) {
    const Transitions& own = step.transitions;
    const std::size_t n = own.size(), width = own.reactions;
    const double bytes = 8. * n * step.weights.size();
    spend(bytes), room_ += bytes;
    std::vector<double> terms(n * step.weights.size());
    std::vector<TwoMasses> term(n), next(n), unused(n);
    for (std::size_t i = 0; i < step.masses.size(); ++i) term[i][0] = terms[i] = step.masses[i];
    for (std::size_t k = 1; k < step.weights.size(); ++k) {
      own.advance(term.data(), next.data(), unused.data(), step.tick, 0);
      term.swap(next);
      for (std::size_t i = 0; i < n; ++i) terms[k * n + i] = term[i][0];
      poller.spend(own.sources.size() + 50);
    }
    for (int& state : paths) {
      int ticks = choose(int(step.weights.size()), stream,
                         [&](int k) { return step.weights[k] * terms[k * n + state]; });
      while (ticks-- > 0) {
        const double* before = &terms[ticks * n];
        const std::size_t first = state * width,
                          way = choose(int(width) + 1, stream, [&](std::size_t j) {
                            return j < width ? step.tick * own.inflows[first + j] *
                                                   before[own.sources[first + j]]
                                             : (1 - step.tick * own.exits[state]) * before[state];
                          });
        if (way < width) state = own.sources[first + way];
      }
      poller.spend(20 * step.weights.size());
    }
  }

  double room_;
  std::vector<Step> steps_;
  std::vector<Snapshot> reports_;
};

}  // namespace jumpfilter
