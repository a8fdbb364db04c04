// The exact filter of a finite chain under any mix of channels, stepped along a timeline. For
// labels alone it is Calvia's filter: a flow between observed jumps, and the operator H at them.
#pragma once

#include "jumpfilter/chain/law.hpp"
#include "jumpfilter/run/report.hpp"

namespace jumpfilter {

class ChainFilter {
 public:
  ChainFilter(const ChainModel& model, bool reset_on_impossible, Monitor& monitor)
      : model_(model),
        channels_(model.channels),
        reset_(reset_on_impossible),
        workspace_(Factors::batch, monitor),
        law_(model, workspace_.poller),
        factors_(channels_.size()),
        since_row_(channels_.size()) {
    for (std::size_t c = 0; c < channels_.size(); ++c) {
      if (channels_[c].factor) factors_[c].emplace(*channels_[c].factor, model.size());
      if (channels_[c].kind == Kind::labels) labelled_.push_back(c);
    }
    if (model.varying) varying_.emplace(model, workspace_);
  }

  // Begins a record from a law on all states.
  void start(const double* initial, double time) {
    time_ = time;
    impossible_.clear();
    situation_.assign(channels_.size(), {});
    large_count_.reset();
    law_.start(initial);
    if (varying_) varying_->start();
  }

  // Consumes a timeline that has one record for each channel.
  void advance(const Timeline& timeline, const Report& report, const Progress& progress = {}) {
    for (auto& factors : factors_)
      if (factors) factors->forget();
    const bool has_fast_dwells = !law_.tape && law_.has_fast_path();
    const bool has_fast_samples =
        !law_.tape && !varying_ && channels_.size() == 1 && channels_[0].kind == Kind::factors;
    Cursor cursor(timeline);
    for (std::size_t count = 1; const Knot* knot = cursor.next(); ++count) {
      max_step_ = knot->max_step;
      if (count == 1) take_inputs(timeline, *knot);
      const bool has_counted = cross(*knot, gap_until(timeline, *knot));
      just_before_ = std::max(time_, knot->time - 4 * DBL_EPSILON * std::abs(knot->time) -
                                         1e-15 * (knot->time - time_));
      time_ = knot->time;
      const bool reporting = !knot->reports.empty();
      next_change_ = cursor.next_change();
      if (knot->changes && !open_channels(timeline, *knot)) return;
      if (reporting && report.intensity.width > 0)
        write_intensities(timeline, report.intensity[knot->reports.first]);
      if (has_counted) law_.take_count();
      if (!observe(timeline, *knot)) return;
      take_inputs(timeline, *knot);
      if (knot->changes) follow_windows(timeline, *knot);
      if (reporting) write(report, knot->reports);
      const bool took_fast_path = (has_fast_dwells || has_fast_samples) && !knot->rows[0].empty() &&
                                  take_fast_path(timeline.records[0], cursor);
      if (took_fast_path || count % 1024 == 0) {
        workspace_.poller.spend(30'000);
        if (progress) progress(cursor.fraction_at(time_));
      }
    }
  }

  double loglik() {
    if (!impossible_.empty()) return -infinity;
    const auto [mass, log_scale] = law_.marginal(shares_);
    return log_scale + std::log(mass);
  }

  const std::vector<Impossible>& impossible() const { return impossible_; }

  // Between timelines; a load follows `start`.
  void transfer(Archive& archive) { law_.transfer(archive); }

  // From the next record on, each leaves a tape, which lasts until the one after begins.
  void keep_tapes() { law_.tape.emplace(); }
  const Tape& tape() const { return *law_.tape; }
  bool has_retired_modes() const { return law_.has_retired_modes(); }  // they go with the tape
  int entries() const { return law_.mode().size(); }
  Poller& poller() { return workspace_.poller; }

 private:
  using Kind = ChainChannel::Kind;

  // A dwell's own duration is more precise than the difference of two running sums.
  JUMPFILTER_INLINE double gap_until(const Timeline& timeline, const Knot& knot) const {
    for (std::size_t c : labelled_)
      if (!knot.rows[c].empty() && knot.rows[c].first > 0)
        return timeline.records[c].row(knot.rows[c].first)[1] - since_row_[c];
    return knot.time - time_;
  }

  JUMPFILTER_INLINE void flow(double duration) {
    if (!(duration > 0)) return;
    varying_ ? law_.flow(*varying_, time_, duration, max_step_) : law_.flow(duration);
    for (std::size_t c : labelled_) since_row_[c] += duration;
  }

  // A jump or an intensity at a knot still has the inputs from before it.
  void take_inputs(const Timeline& timeline, const Knot& knot) {
    if (knot.rows.size() == channels_.size() || knot.rows.back().empty()) return;
    const Record& record = timeline.records.back();
    varying_->set_inputs(record.row(knot.rows.back().last - 1), record.width);
  }

  // Returns whether the gap was a whole bin whose large count needed no counter.
  JUMPFILTER_INLINE bool cross(const Knot& knot, double duration) {
    if (large_count_ && duration > 0) {
      const auto [c, count] = *large_count_;
      if (!knot.rows[c].empty() && law_.flow_counting(c, count, duration)) {
        for (std::size_t own : labelled_) since_row_[own] += duration;
        return large_count_.reset(), true;
      }
      start_counter();
    }
    return flow(duration), false;
  }

  void start_counter() {
    situation_[large_count_->first].assign(1, large_count_->second);
    large_count_.reset();
    law_.pass(situation_, false);
  }

  // Does what the intensities at this time depend on. At the very start that includes taking the
  // first labels. Like all that follows, it returns whether the filter goes on.
  bool open_channels(const Timeline& timeline, const Knot& knot) {
    for (std::size_t c = 0; c < channels_.size(); ++c)
      if (timeline.records[c].start == time_) read_rates(timeline, c);
    for (std::size_t c : labelled_) {
      if (time_ > timeline.start || knot.rows[c].empty() || knot.rows[c].first > 0) continue;
      take_label(timeline.records[c], c, 0);
      if (!law_.pass(situation_, false) && !recover(c, 0)) return false;
    }
    return true;
  }

  // Those that hold from now to the next change.
  void read_rates(const Timeline& timeline, std::size_t c) {
    const ChainChannel& channel = channels_[c];
    if (varying_ || !channel.rates || (!channel.reads_time && !law_.rates(c).empty())) return;
    const std::size_t n = model_.size(), kinds = channel.rates->outputs();
    const double time =
        (time_ + std::min(next_change_, timeline.watched_until(timeline.records[c]))) / 2;
    std::vector<double> rates(kinds * n);
    evaluate_by_state(*channel.rates, n, time, nullptr, 0, workspace_,
                      [&](int first, int count, const Column* values) {
                        for (std::size_t k = 0; k < kinds; ++k)
                          for (int i = 0; i < count; ++i) rates[k * n + first + i] = values[k][i];
                      });
    law_.set_rates(c, std::move(rates), time);
  }

  JUMPFILTER_INLINE bool observe(const Timeline& timeline, const Knot& knot) {
    if (!labelled_.empty() && !observe_labels(timeline, knot)) return false;
    for (std::size_t c = 0; c < channels_.size(); ++c) {
      const Record& record = timeline.records[c];
      const Kind kind = channels_[c].kind;
      if (kind == Kind::labels) continue;
      for (std::size_t row = knot.rows[c].first; row < knot.rows[c].last; ++row) {
        const bool possible = kind == Kind::factors         ? law_.weigh(factor(record, c, row))
                              : kind == Kind::early_factors ? weigh_early(record, c, row)
                                                            : close_bin(record, c, row);
        if (possible) continue;
        if (!recover(c, row)) return false;
        if (kind == Kind::factors && !law_.weigh(factor(record, c, row))) law_.restart();
      }
    }
    return true;
  }

  // Labels that change at the same time do so in one jump of the chain.
  bool observe_labels(const Timeline& timeline, const Knot& knot) {
    for (std::size_t round = 0;; ++round) {
      bool more = false, jumps = false;
      std::optional<std::pair<std::size_t, std::size_t>> changed;  // a channel and its row
      for (std::size_t c : labelled_) {
        const std::size_t row = knot.rows[c].first + round;
        if (row >= knot.rows[c].last) continue;
        // Times can be tied by rounding although the dwell between them is not empty.
        if (round > 0 && !more) flow(timeline.records[c].row(row)[1]);
        more = true;
        if (!take_label(timeline.records[c], c, row)) continue;
        changed = {c, row};
        jumps |= row > 0;
      }
      if (!more) return true;
      const auto no_channel = [](std::size_t) { return false; };
      const Reading* reading =
          jumps && varying_ ? &varying_->read(just_before_, no_channel) : nullptr;
      if (changed && !law_.pass(situation_, jumps, -1, reading) &&
          !recover(changed->first, changed->second))
        return false;
    }
  }

  // Notes a row in the situation. Returns whether that may have changed.
  bool take_label(const Record& record, std::size_t c, std::size_t row) {
    const int code = int(record.row(row)[0]);
    since_row_[c] = 0;
    if (code == ChainChannel::stays) return false;
    const long long label = code >= 0 ? channels_[c].codes[code] : -1 - situation_[c][0];
    situation_[c].assign(1, label);
    return true;
  }

  JUMPFILTER_INLINE Factors::Row factor(const Record& record, std::size_t c, std::size_t row) {
    law_.datum = {c, row};
    return (*factors_[c])(record, row, workspace_);
  }

  bool weigh_early(const Record& record, std::size_t c, std::size_t row) {
    const int timing = int(record.row(row)[record.width - 1]);
    if (timing == ChainChannel::at_once) return law_.weigh(factor(record, c, row));
    situation_[c].assign(timing == ChainChannel::withhold, 0);
    if (timing == ChainChannel::release) return law_.pass(situation_, false, int(c));
    return law_.pass(situation_, false) && law_.weigh_withheld(factor(record, c, row), int(c));
  }

  bool close_bin(const Record& record, std::size_t c, std::size_t row) {
    if (large_count_ && large_count_->first == c) start_counter();  // the bin has no width
    open_bin(record, c, row + 1);
    return law_.pass(situation_, false, int(c));
  }

  void open_bin(const Record& record, std::size_t c, std::size_t row) {
    situation_[c].clear();
    for (int k = 0; k < record.width && row < record.times.size; ++k) {
      const double count = record.row(row)[k];
      situation_[c].push_back(count >= 0 ? (long long)std::min(count, 1e18) : -1);
    }
    const bool is_large = situation_[c].size() == 1 &&
                          LargeCount::least_count <= double(situation_[c][0]) &&
                          double(situation_[c][0]) <= LargeCount::most_count;
    if (!is_large || varying_ || model_.size() > LargeCount::most_states) return;
    if (large_count_ && large_count_->first != c) return;
    large_count_ = {c, situation_[c][0]};
    situation_[c].clear();
  }

  // Opens and closes the channels whose windows begin or end here.
  void follow_windows(const Timeline& timeline, const Knot& knot) {
    for (std::size_t c = 0; c < channels_.size(); ++c) {
      const Record& record = timeline.records[c];
      const ChainChannel& channel = channels_[c];
      const bool open = record.start <= time_ && time_ < record.end;
      if (record.start < time_ && time_ < timeline.watched_until(record)) read_rates(timeline, c);
      if (channel.kind == Kind::factors && channel.rates) situation_[c].assign(open, 0);
      if (channel.kind == Kind::labels && !open) situation_[c].clear();
      if (channel.kind == Kind::counts && open && situation_[c].empty())
        open_bin(record, c, knot.rows[c].last);
    }
    if (situation_ != law_.mode().situation) law_.pass(situation_, false);
  }

  // Takes a lone channel's rows in a tight loop while nothing else happens. Returns whether it did.
  bool take_fast_path(const Record& record, Cursor& cursor) {
    if (factors_[0] && !law_.mode().flow->stored().matrix) return false;
    const Range rows = cursor.undisturbed_rows(false);
    if (rows.empty()) return false;
    const std::size_t reached = factors_[0]
                                    ? law_.take_samples(record, rows, *factors_[0], workspace_)
                                    : law_.take_dwells(record, rows);
    if (!factors_[0]) situation_ = law_.mode().situation;
    time_ = record.times.data[reached - 1];
    cursor.skip_to(reached, false);
    return reached > rows.first;
  }

  bool recover(std::size_t channel, std::size_t row) {
    impossible_.push_back({time_, int(channel), row});
    if (reset_ && law_.mode().states.empty())
      throw ModelError("no state of the chain has the labels seen at t = " + to_text(time_) +
                       ", so the filter cannot be reset; check the data and each h");
    if (reset_) law_.restart();
    return reset_;
  }

  void write_intensities(const Timeline& timeline, double* out) {
    law_.marginal(shares_);
    const auto is_watched = [&](std::size_t c) {
      return timeline.watches(timeline.records[c], time_);
    };
    const auto is_open = [&](std::size_t c) {
      return is_watched(c) && (time_ > timeline.records[c].start || just_before_ == time_);
    };
    const double* varying = varying_ ? varying_->read(just_before_, is_open).rates.data() : nullptr;
    for (std::size_t c = 0; c < channels_.size(); out += channels_[c++].intensities()) {
      const ChainChannel& channel = channels_[c];
      const int count = channel.intensities();
      std::fill_n(out, count, 0.0);
      if (count == 0 || !is_watched(c)) continue;
      if (varying && !is_open(c))  // its window begins here
        varying = varying_->read(time_, is_watched).rates.data();
      const double* events = varying ? varying + model_.first_place(c) : law_.rates(c).data();
      for (std::size_t i = 0; i < shares_.size(); ++i) {
        const int state = law_.mode().states[i];
        if (channel.rates) {
          for (int k = 0; k < count; ++k)
            out[k] += shares_[i] * events[std::size_t(k) * model_.size() + state];
          continue;
        }
        model_.rates.for_row(state, [&](int target, double rate) {
          const int label = channel.labels[target];
          if (varying) rate = varying[model_.place_of(state, target)];
          if (label != channel.labels[state]) out[label] += shares_[i] * rate;
        });
      }
    }
  }

  void write(const Report& report, Range rows) {
    const auto [mass, log_scale] = law_.marginal(shares_);
    *report.loglik[rows.first] = impossible_.empty() ? log_scale + std::log(mass) : -infinity;
    double* probs = report.probs[rows.first];
    if (shares_.size() < report.probs.width) std::fill_n(probs, report.probs.width, 0.0);
    for (std::size_t i = 0; i < shares_.size(); ++i) probs[law_.mode().states[i]] = shares_[i];
    report.repeat(rows.first, rows.last);
    if (law_.tape) {
      Move& move = law_.note(Move::Kind::report);
      move.first_row = rows.first, move.last_row = rows.last;
    }
    workspace_.poller.spend(report.probs.width);
  }

  const ChainModel& model_;
  const std::vector<ChainChannel>& channels_;
  bool reset_;
  Workspace workspace_;
  ChainLaw law_;
  std::vector<std::optional<Factors>> factors_;
  std::vector<std::size_t> labelled_;  // the channels of labels

  std::optional<VaryingRates> varying_;

  double time_ = 0, just_before_ = 0, next_change_ = 0, max_step_ = infinity;
  Situation situation_;
  // The channel and the count of a bin that has begun, and has no counter as yet.
  std::optional<std::pair<std::size_t, long long>> large_count_;
  std::vector<double> since_row_, shares_;
  std::vector<Impossible> impossible_;
};

}  // namespace jumpfilter
