// The filter of a reaction network by finite state projection (Munsky and Khammash 2006), stepped
// along a timeline. Where the data turns out to need what was dropped, it starts again with a lower
// floor.
#pragma once

#include <utility>

#include "jumpfilter/projection/flow.hpp"

namespace jumpfilter {

class ProjectionFilter {
 public:
  static constexpr double tolerance = 1e-6;  // for the bound on the loglik's error

  ProjectionFilter(const ProjectionModel& model, bool reset_on_impossible, Monitor& monitor)
      : model_(model),
        reset_(reset_on_impossible),
        evaluate_(model.names, monitor),
        flow_(model, evaluate_),
        law_(model.species()) {}

  // Begins a record; a load may follow.
  void start(const ProjectionLimits& limits, bool smooths) {
    limits_ = limits, smooths_ = smooths;
    law_ = ProjectedLaw(model_.species());
  }

  void advance(const Timeline& timeline, const Report& report, const Progress& progress = {}) {
    const ProjectedLaw first = law_;
    const auto attempt = [&](int depth, bool is_last) {
      law_ = first, law_.depth = depth;
      return run(timeline, report, progress, is_last);
    };
    // Nothing brings back what an earlier chunk has dropped.
    const int deepest =
        first.error() > tolerance ? first.depth : int(std::size(ProjectedLaw::floors)) - 1;
    if (attempt(first.depth, first.depth == deepest)) return;
    limits_.work *= 10;
    for (int depth = first.depth + 1;; ++depth) {
      try {
        if (attempt(depth, depth == deepest)) return;
      } catch (const TooManyStates&) {
        return void(attempt(depth - 1, true));
      }
    }
  }

  // After `advance`, replaces the report's laws by those given all the data.
  void smooth(const Report& report, Stream& stream) {
    smoother_->write(law_.plain_masses(), evaluate_, report, stream);
  }

  void transfer(Archive& archive) { law_.transfer(archive); }

  double loglik() const { return impossible_.empty() ? law_.log_scale : -infinity; }
  double work() const { return flow_.work; }
  double loglik_error() const { return law_.error(); }
  const std::vector<Impossible>& impossible() const { return impossible_; }

 private:
  // Unless it is the last, it gives up and returns false as soon as a lower floor is needed.
  bool run(const Timeline& timeline, const Report& report, const Progress& progress, bool is_last) {
    impossible_.clear();
    if (smooths_) smoother_.emplace(limits_.tape);
    if (law_.masses.empty()) law_.start(model_, limits_.states);
    flow_.begin(limits_, timeline.end);
    flow_.generator.mode.conditions = model_.free;
    double time = timeline.start;
    bool has_changed = true;
    Cursor cursor(timeline);
    while (const Knot* knot = cursor.next()) {
      if (knot->time > time) enter(timeline, time, knot->time, std::exchange(has_changed, false));
      for (double left = knot->time - time; left > 0;) {
        left -= flow_.step(law_, knot->time - left, left, smoother());
        if (!is_last && law_.error() > tolerance) return false;
        if (progress) progress(cursor.fraction_at(knot->time - left));
      }
      time = knot->time, has_changed |= knot->changes;
      if (!knot->reports.empty())
        write_intensities(timeline, time, report.intensity[knot->reports.first]);
      for (std::size_t c = 0; c < model_.channels.size(); ++c) {
        for (std::size_t row = knot->rows[c].first; row < knot->rows[c].last; ++row) {
          const Record& record = timeline.records[c];
          const std::vector<double> values(record.row(row), record.row(row + 1));
          if (!observe(c, time, values)) {
            if (!is_last && law_.dropped > 0) return false;
            impossible_.push_back({time, int(c), row});
            if (!reset_) return true;
            restart(c, time, values);
          }
          for (const int k : model_.channels[c].reset) law_.resets[k] = 1;
          if (!is_last && law_.error() > tolerance) return false;
        }
      }
      if (!knot->reports.empty()) write(report, time, knot->reports);
    }
    return true;
  }

  ProjectionSmoother* smoother() { return smooths_ ? &*smoother_ : nullptr; }

  // Prepares the generator for the gap between two knots.
  void enter(const Timeline& timeline, double from, double to, bool has_changed) {
    auto& mode = flow_.generator.mode;
    std::vector<char> running;
    for (std::size_t c = 0; c < model_.channels.size(); ++c)
      running.push_back(model_.channels[c].running && timeline.records[c].covers(from, to));
    if (law_.apply_resets(smoother()) || running != mode.running ||
        (has_changed && model_.reads_time))
      flow_.generator.clear();
    mode.running = std::move(running), mode.time = from + (to - from) / 2;
  }

  // Returns whether the row is possible. If not, the law is as it was.
  bool observe(std::size_t c, double time, std::vector<double> row) {
    flow_.earn_row();
    if (c == 0 && !model_.free.empty()) {
      const bool reacts = row.back() != 0;
      row.pop_back();
      flow_.generator.mode.conditions = row, flow_.generator.clear();
      return meet(time, row, reacts);
    }
    const ProjectionChannel& channel = model_.channels[c];
    const auto is_missing = [](double value) { return value != value; };
    if (!channel.running && std::all_of(row.begin(), row.end(), is_missing)) return true;
    std::vector<StateMove> moves;
    double peak = -infinity;
    evaluate_(*channel.factor, time, law_.states.counts(), 0, row,
              [&](int index, const Column* found, int i) {
                if (!(law_.masses[index][0] > 1e-295 && found[0][i] > -infinity)) return;
                moves.push_back({index, index, found[0][i]});
                peak = std::max(peak, found[0][i]);
              });
    for (StateMove& move : moves) move.factor = std::exp(move.factor - peak);
    if (!law_.apply(moves, nullptr, smoother())) return false;
    law_.log_scale += peak;
    return true;
  }

  // Keeps the states that meet the conditions, or moves each by the reactions after which it does.
  bool meet(double time, const std::vector<double>& conditions, bool reacts) {
    StateSet next(model_.species());
    std::vector<StateMove> moves;
    evaluate_(
        *model_.rates, time, law_.states.counts(), 0, conditions,
        [&](int index, const Column* found, int i) {
          const double* state = law_.states[index];
          if (!reacts && found[model_.reactions() + 1][i] != 0)
            moves.push_back({index, next.add(state), 1});
          for (int j = 0; reacts && j < model_.reactions(); ++j)
            if (found[j][i] > 0)
              moves.push_back({index, next.add(flow_.generator.moved(state, j, 1)), found[j][i]});
        });
    return law_.apply(moves, &next, smoother());
  }

  // From the initial law, given the row if that is possible.
  void restart(std::size_t c, double time, std::vector<double> row) {
    law_.start(model_, limits_.states), flow_.generator.clear();
    if (!model_.free.empty()) meet(time, flow_.generator.mode.conditions, false);
    if (c > 0 || model_.free.empty()) observe(c, time, std::move(row));
  }

  void write_intensities(const Timeline& timeline, double time, double* out) {
    for (std::size_t c = 0; c < model_.channels.size(); ++c) {
      const FunctionPtr& intensity = model_.channels[c].intensity;
      if (!intensity) continue;
      std::fill_n(out, intensity->outputs(), 0.0);
      if (timeline.watches(timeline.records[c], time))
        write_means(*intensity, time, law_.states.counts(), law_.plain_masses(), evaluate_, out);
      out += intensity->outputs();
    }
  }

  void write(const Report& report, double time, Range rows) {
    *report.loglik[rows.first] = loglik();
    if (smooths_)
      return smoother_->note_report(law_.states.counts(), law_.plain_masses(), time, rows);
    write_law(law_.states.counts(), law_.plain_masses(), time, evaluate_, report, rows.first);
    report.repeat(rows.first, rows.last);
  }

  const ProjectionModel& model_;
  bool reset_, smooths_ = false;
  ProjectionLimits limits_;
  StateEvaluator evaluate_;
  ProjectedFlow flow_;
  ProjectedLaw law_;
  std::optional<ProjectionSmoother> smoother_;
  std::vector<Impossible> impossible_;
};

}  // namespace jumpfilter
