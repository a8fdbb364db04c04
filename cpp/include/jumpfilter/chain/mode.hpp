// What the channels say between two knots fixes a mode: the states that are possible, the rates at
// which they lose weight, and the counters that ride along with them. Within a mode the
// unnormalised law is linear, and from one mode to the next it is multiplied by a matrix.
#pragma once

#include <deque>
#include <map>
#include <tuple>

#include "jumpfilter/chain/flow.hpp"
#include "jumpfilter/chain/model.hpp"

namespace jumpfilter {

// For each channel, empty if it is silent, else by its kind:
//   labels         the label, or -1 - label for "any but this one"
//   factors        anything, to say that its rates are running
//   early_factors  anything, to say that a datum is withheld
//   counts         the count that the present bin will show for each kind, or -1 if it is missing
using Situation = std::vector<std::vector<long long>>;

// The events of one kind so far in a bin, up to one more than the bin will show. Or, for a withheld
// datum, 0 for the law without it and 1 for the law with it.
struct Counter {
  int channel, kind;  // the kind is -1 for a withheld datum
  int goal, size, stride;

  int at(int entry) const { return entry / stride % size; }
};

// Mass goes from one entry to another, or is lost if that is -1, at the rate that has this place.
struct Term {
  int from, to;
  std::size_t place;
};

// for_terms(visit) calls visit(term, its rate), in the order of the entries.
template <class ForTerms>
SubGenerator generator_of(int size, ForTerms for_terms) {
  SubGenerator generator{{}, std::vector<double>(size)};
  for_terms([&](Term term, double rate) {
    while (generator.moves.rows() < term.from) generator.moves.end_row();
    term.to < 0 ? void(generator.losses[term.from] += rate) : generator.moves.add(term.to, rate);
  });
  while (generator.moves.rows() < size) generator.moves.end_row();
  return generator;
}

struct Mode {
  Situation situation;
  std::vector<int> states;  // entry i of a law is about states[i % states.size()]
  std::vector<Counter> counters;
  std::optional<Flow> flow;
  std::vector<double> read_at;  // as in `Modes`
  std::size_t number = 0;       // in the order of building
  // By channel, count and width of the bin; see `LargeCount`.
  std::map<std::tuple<std::size_t, long long, double>, std::vector<Wide>> large_counts = {};
  std::vector<Term> terms = {};  // if the rates vary; `flow` then has none

  int size() const { return flow->size(); }
  int state(int entry) const { return states[entry % states.size()]; }

  int place_of(int state) const {
    const auto found = std::lower_bound(states.begin(), states.end(), state);
    return found != states.end() && *found == state ? int(found - states.begin()) : -1;
  }

  // Whether an entry belongs to the law given only the data known so far.
  bool is_known(int entry) const {
    return std::none_of(counters.begin(), counters.end(),
                        [=](const Counter& c) { return c.kind < 0 && c.at(entry) == 1; });
  }
};

class Modes {
 public:
  static constexpr double most_entries = 2e7;

  explicit Modes(const ChainModel& model)
      : careful(model.size() <= Exponential::most_dense),
        rates(model.channels.size()),
        read_at(model.channels.size()),
        model_(model) {}

  Mode& find(const Situation& situation) {
    if (const auto found = modes_.find(situation); found != modes_.end()) return found->second;
    return modes_.emplace(situation, build(situation)).first->second;
  }

  // With `jumps` the chain moves. The counters of the channel `closing`, if any, must be at their
  // goals and are then dropped; counters that `to` opens start at 0.
  const SparseRows& passage(const Mode& from, const Mode& to, bool jumps, int closing) {
    const std::tuple key{&from, &to, jumps, closing};
    if (const auto found = passages_.find(key); found != passages_.end()) return found->second;
    return passages_[key] = build_passage(from, to, jumps, closing);
  }

  bool has_retired() const { return !retired_.empty(); }
  bool is_crowded() const { return weight_ > 2e7; }

  // Every Mode and passage handed out so far becomes invalid, unless it is to be kept.
  void clear(bool keep) {
    if (keep) retired_.emplace_back(std::move(modes_), std::move(passages_));
    passages_.clear();
    modes_.clear();
    weight_ = 0;
  }

  // For a new record.
  void forget() {
    retired_.clear(), recent_gaps_.clear();
    for (auto& [situation, mode] : modes_) mode.flow->set_recent_gap({});
  }

  void transfer(Archive& archive) {
    for (const auto& [situation, mode] : modes_)
      if (mode.flow->recent_gap().second > 0) recent_gaps_[situation] = mode.flow->recent_gap();
    std::vector<std::pair<Situation, Flow::RecentGap>> all(recent_gaps_.begin(),
                                                           recent_gaps_.end());
    all.resize(archive.length(std::min<std::size_t>(all.size(), 4096)));
    for (auto& [situation, recent_gap] : all) {
      situation.resize(archive.length(situation.size()));  // chunks may differ in their channels
      for (auto& own : situation) {
        own.resize(archive.length(own.size()));
        for (long long& value : own) archive(value);
      }
      archive(recent_gap.first, recent_gap.second);
      archive.require(recent_gap.first >= 0 && recent_gap.first < infinity);
      if (const auto found = modes_.find(situation); found != modes_.end())
        found->second.flow->set_recent_gap(recent_gap);
    }
    recent_gaps_ = {all.begin(), all.end()};
  }

  const bool careful;
  std::vector<std::vector<double>> rates;  // for each channel, (kinds, states)
  std::vector<double> read_at;             // the time for which those were read

 private:
  using Kind = ChainChannel::Kind;

  bool allows(const Situation& situation, int state) const {
    for (std::size_t c = 0; c < situation.size(); ++c) {
      if (model_.channels[c].kind != Kind::labels || situation[c].empty()) continue;
      const auto wanted = situation[c][0];
      const int label = model_.channels[c].labels[state];
      if (wanted >= 0 ? label != wanted : label == -1 - wanted) return false;
    }
    return true;
  }

  Mode build(const Situation& situation) {
    Mode mode{situation, {}, {}, {}, read_at, built_++};
    const int n = model_.size();
    for (int state = 0; state < n; ++state)
      if (allows(situation, state)) mode.states.push_back(state);
    const int base = int(mode.states.size());
    double size = base;
    bool steady = !model_.varying;
    for (int c = 0; c < int(situation.size()); ++c) {
      const Kind kind = model_.channels[c].kind;
      steady &= !model_.channels[c].reads_time;
      for (int k = 0; k < int(situation[c].size()); ++k) {
        const bool counts = kind == Kind::counts && situation[c][k] >= 0;
        if (!counts && kind != Kind::early_factors) continue;
        const double levels = counts ? double(situation[c][k]) + 2 : 2;
        if (size * levels > most_entries)
          throw ModelError("a count of " + to_text(levels - 2) +
                           " is too large to filter exactly; use narrower bins, or jf.Particles()");
        mode.counters.push_back(
            {c, counts ? k : -1, counts ? int(situation[c][k]) : 1, int(levels), int(size)});
        size *= levels;
      }
    }

    SubGenerator generator = generator_of(int(size), [&](auto visit) {
      for_terms(mode, int(size), [&](Term term, double rate) {
        if (model_.varying) mode.terms.push_back(term);
        visit(term, model_.varying ? 0 : rate);
      });
    });
    weight_ += 100 + size * std::min(base, Exponential::most_dense);
    mode.flow.emplace(std::move(generator), base, careful, steady && mode.counters.empty());
    if (const auto found = recent_gaps_.find(situation); found != recent_gaps_.end())
      mode.flow->set_recent_gap(found->second);
    return mode;
  }

  // Calls visit(term, its present rate), in the order of the entries.
  template <class Visit>
  void for_terms(const Mode& mode, int size, Visit visit) const {
    const int n = model_.size(), base = int(mode.states.size());
    for (int entry = 0; entry < size; ++entry) {
      const int state = mode.state(entry), level = entry - entry % base;
      for (std::size_t k = model_.rates.starts[state]; k < model_.rates.starts[state + 1]; ++k) {
        const int target = model_.rates.columns[k];
        const int place = base == n ? target : mode.place_of(target);
        visit({entry, place < 0 ? -1 : level + place, k}, model_.rates.values[k]);
      }
      const auto add_event = [&](std::size_t c, int kind, int to) {
        const std::size_t k = std::size_t(kind) * n + state;
        visit({entry, to, model_.first_place(c) + k}, k < rates[c].size() ? rates[c][k] : 0);
      };
      for (std::size_t c = 0; c < mode.situation.size(); ++c)
        if (model_.channels[c].kind == Kind::factors && !mode.situation[c].empty())
          for (int kind = 0; kind < model_.channels[c].kinds; ++kind) add_event(c, kind, -1);
      for (const Counter& counter : mode.counters)
        if (counter.kind >= 0 && counter.at(entry) <= counter.goal)
          add_event(counter.channel, counter.kind, entry + counter.stride);
    }
  }

  SparseRows build_passage(const Mode& from, const Mode& to, bool jumps, int closing) {
    SparseRows matrix;
    for (int entry = 0; entry < from.size(); ++entry, matrix.end_row()) {
      const auto misses = [=](const Counter& c) {
        return c.channel == closing && c.at(entry) != c.goal;
      };
      if (std::any_of(from.counters.begin(), from.counters.end(), misses)) continue;
      int level = 0, copy = 0;
      for (const Counter& counter : to.counters) {
        const auto old = std::find_if(from.counters.begin(), from.counters.end(), [&](auto& c) {
          return c.channel == counter.channel && c.kind == counter.kind && c.channel != closing;
        });
        if (old != from.counters.end()) level += old->at(entry) * counter.stride;
        if (old == from.counters.end() && counter.kind < 0) copy = counter.stride;
      }
      const auto add = [&](int state, double value) {
        const int place = to.place_of(state);
        if (place >= 0) matrix.add(level + place, value);
        if (place >= 0 && copy) matrix.add(level + copy + place, value);
      };
      jumps ? model_.rates.for_row(from.state(entry), add) : add(from.state(entry), 1);
    }
    weight_ += 20 + from.size();
    return matrix;
  }

  const ChainModel& model_;
  std::map<Situation, Mode> modes_;
  std::map<std::tuple<const Mode*, const Mode*, bool, int>, SparseRows> passages_;
  std::deque<std::pair<decltype(modes_), decltype(passages_)>> retired_;
  std::map<Situation, Flow::RecentGap> recent_gaps_;  // from earlier chunks of the record
  std::size_t built_ = 0;
  double weight_ = 0;  // about the number of doubles held
};

}  // namespace jumpfilter
