// The derivatives of a chain's loglik with respect to all its numbers, from one backward pass.
#pragma once

#include "jumpfilter/chain/occupation.hpp"
#include "jumpfilter/chain/tape.hpp"
#include "jumpfilter/run/report.hpp"

namespace jumpfilter {

class Score {
 public:
  explicit Score(const ChainModel& model)
      : rates(model.rates.values.size()), event_rates(model.channels.size()), model_(model) {}

  // For one record. `initial` gets a derivative for each state, and shares[channel][row] those with
  // respect to the logs of a datum's factors. Returns false if they cannot be computed.
  bool add(const Tape& tape, int final_size, double* initial, const std::vector<Field>& shares,
           Poller& poller) {
    Measure later = uniform_measure(final_size), after;
    for (auto move = tape.rbegin(); move + 1 != tape.rend(); ++move) {
      if (move->kind == Move::Kind::restart || move->kind == Move::Kind::count) return false;
      if (move->kind == Move::Kind::flow) {
        if (!(move->reading ? add_held_flow(*move, later, poller) : add_flow(*move, later, poller)))
          return false;
        continue;
      }
      if (move->jumps) after = later;
      move->pull(later, poller);
      const Wide total = joint_shares(move->law, later, shares_);
      if (total.is_zero()) return false;
      if (move->kind == Move::Kind::factor) {
        for (int i = 0; i < later.size; ++i)
          shares[move->channel][move->first_row][move->mode->state(i)] += shares_[i];
      } else if (move->jumps) {
        const Wide whole = total * Wide::from_log(later.log_scale - after.log_scale);
        for (int i = 0; i < later.size; ++i)
          move->passage->for_row(i, [&](int j, double) {
            rate(move->mode->state(i), move->next->state(j)) +=
                (move->law.at(i) * after.at(j)).over(whole);
          });
        if (move->reading) {
          slopes_.assign(model_.places(), 0.0);
          std::swap_ranges(rates.begin(), rates.end(), slopes_.begin());
          add_readings(*move->reading);
        }
      }
    }
    const Measure& start = tape.front().law;
    const Wide total = joint_shares(start, later, shares_) * Wide::from_log(start.log_scale);
    for (int i = 0; i < later.size; ++i) initial[i] = later.at(i).over(total);
    return true;
  }

  // Call it while the tapes' modes still exist, and before reading the sums.
  void collect() {
    std::vector<std::pair<const Mode*, Occupation*>> ordered;  // as addresses vary from run to run
    for (auto& [mode, occupation] : occupations_) ordered.emplace_back(mode, &occupation);
    std::sort(ordered.begin(), ordered.end(),
              [](auto a, auto b) { return a.first->number < b.first->number; });
    for (const auto& [mode, occupation] : ordered)
      occupation->finish(), collect(*mode, *occupation);
    occupations_.clear();
  }

  std::vector<double> rates;  // for the model's; each also lowers its row's diagonal
  // By channel, and by the time at which they were read: (kinds, states).
  std::vector<std::map<double, std::vector<double>>> event_rates;
  // In place of both, if they vary: rows of a time, the `inputs`, and a derivative for each place.
  std::vector<double> readings;
  int inputs = 0;

 private:
  bool add_held_flow(const Move& move, Measure& later, Poller& poller) {
    if (move.law.is_wide() || later.is_wide()) {
      Measure before = move.law, after = later;
      before.widen(), after.widen(), before.flatten(), after.flatten();
      return add_held_flow(move, before, after, later, poller);
    }
    return add_held_flow(move, move.law, later, later, poller);
  }

  bool add_held_flow(const Move& move, const Measure& before, const Measure& after, Measure& later,
                     Poller& poller) {
    slopes_.assign(model_.places(), 0.0);
    held_.hold(*move.mode, move.reading->rates.data(), move.duration);
    if (!held_.differentiate(before.plain.data(), after.plain.data(), slopes_.data(), poller))
      return false;
    add_readings(*move.reading);
    if (!held_.take_pulled(later)) move.pull(later, poller);
    return true;
  }

  void add_readings(const Reading& reading) {
    for (const auto& [time, weight] : reading.nodes) {
      readings.push_back(time);
      readings.insert(readings.end(), reading.inputs, reading.inputs + inputs);
      for (const double slope : slopes_) readings.push_back(weight * slope);
    }
  }

  bool add_flow(const Move& move, Measure& later, Poller& poller) {
    Occupation& own =
        occupations_.try_emplace(move.mode, move.mode->flow->generator()).first->second;
    if (move.law.is_wide() || later.is_wide()) return add_wide_flow(own, move, later, poller);
    const double* law = move.law.plain.data();
    if (own.add_and_pull(law, later.plain.data(), move.duration, poller)) return later.tidy(true);
    if (!own.add(law, later.plain.data(), move.duration, poller)) return false;
    move.pull(later, poller);
    return true;
  }

  // Entries too small for doubles add nothing to the sums, unless the others hardly meet.
  bool add_wide_flow(Occupation& own, const Move& move, Measure& later, Poller& poller) {
    Measure before = move.law, after = later;
    before.widen(), after.widen();
    const Wide peaks = before.flatten() * after.flatten();
    move.pull(later, poller);
    const Wide total = joint_shares(move.law, later, shares_);
    return total.log() + later.log_scale - after.log_scale - peaks.log() > std::log(1e-100) &&
           own.add(before.plain.data(), after.plain.data(), move.duration, poller);
  }

  double& rate(int from, int to) { return rates[model_.place_of(from, to)]; }

  void collect(const Mode& mode, const Occupation& occupation) {
    const std::size_t n = model_.size();
    const int base = int(mode.states.size());
    const SparseRows& moves = mode.flow->generator().moves;
    const auto events = [&](std::size_t c) -> std::vector<double>& {
      std::vector<double>& table = event_rates[c][mode.read_at[c]];
      return table.resize(model_.channels[c].intensities() * n), table;
    };
    for (int i = 0; i < mode.size(); ++i) {
      const int state = mode.state(i);
      const double stay = occupation.stays[i];
      for (std::size_t k = model_.rates.starts[state]; k < model_.rates.starts[state + 1]; ++k)
        rates[k] -= stay;
      for (std::size_t c = 0; c < mode.situation.size(); ++c)
        if (model_.channels[c].kind == ChainChannel::Kind::factors && !mode.situation[c].empty())
          for (int kind = 0; kind < model_.channels[c].intensities(); ++kind)
            events(c)[kind * n + state] -= stay;
      for (const Counter& counter : mode.counters)
        if (counter.kind >= 0 && counter.at(i) <= counter.goal)
          events(counter.channel)[counter.kind * n + state] -= stay;
      for (std::size_t k = moves.starts[i]; k < moves.starts[i + 1]; ++k) {
        const int j = moves.columns[k];
        if (i / base == j / base) rate(state, mode.state(j)) += occupation.moves[k];
        for (const Counter& counter : mode.counters)
          if (j == i + counter.stride)
            events(counter.channel)[counter.kind * n + state] += occupation.moves[k];
      }
    }
  }

  const ChainModel& model_;
  std::map<const Mode*, Occupation> occupations_;
  std::vector<double> shares_, slopes_;
  HeldFlow held_;
};

}  // namespace jumpfilter
