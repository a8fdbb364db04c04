// The Kalman-Bucy filter for recorded data, stepped along a timeline. With the integrals of white
// noise channels in the state it is exact at any spacing. N is the state's size, or Eigen::Dynamic.
#pragma once

#include <map>
#include <optional>
#include <utility>

#include "jumpfilter/kalman/log_density.hpp"
#include "jumpfilter/kalman/rts_smoother.hpp"
#include "jumpfilter/kalman/sensor.hpp"
#include "jumpfilter/observation/timeline.hpp"

namespace jumpfilter {

template <int N>
class KalmanFilter {
 public:
  KalmanFilter(const KalmanModel& model, bool reset_on_impossible, Monitor& monitor)
      : model_(model),
        reset_(reset_on_impossible),
        poller_(monitor),
        initial_(model.mean, model.cov),
        law_(initial_) {
    for (const KalmanChannel& channel : model.channels)
      sensors_.emplace_back(channel, model.size());
  }

  // Begins a record. Unless `innovations` is empty, it has a field for each channel, with a row of
  // k + k^2 values for each row of data.
  void start(double time, std::vector<Field> innovations = {}) {
    time_ = time;
    innovations_ = std::move(innovations);
    law_ = initial_;
    log_density_ = {};
    resets_.assign(sensors_.size(), false);
    impossible_.clear();
    if (smoother_) smoother_->clear();
    enter(0);
  }

  void advance(const Timeline& timeline, const Report& report, const Progress& progress = {}) {
    const std::size_t channels = sensors_.size();
    Cursor cursor(timeline);
    for (std::size_t count = 1; const Knot* knot = cursor.next(); ++count) {
      if (knot->time > time_) apply_resets(), move(knot->time - time_);
      time_ = knot->time;
      for (std::size_t c = 0; c < channels; ++c) {
        const Record& record = timeline.records[c];
        if (knot->changes && record.start == time_) clear_integrals(c);
        for (std::size_t row = knot->rows[c].first; row < knot->rows[c].last; ++row)
          if (!take(c, record, row)) return;
        resets_[c] |= !knot->rows[c].empty();
      }
      if (knot->rows.size() > channels && !knot->rows.back().empty())
        change_regime(timeline.records.back(), knot->rows.back().last - 1);
      if (!knot->reports.empty()) write(report, knot->reports);
      bool took_fast_path = false;
      if (!smoother_ && timeline.records.size() == 1 && channels == 1 &&
          model_.channels[0].reset.empty() &&
          !take_fast_path(timeline.records[0], report, cursor, took_fast_path))
        return;
      count_work(1);
      if (progress && (took_fast_path || count % 4096 == 0)) progress(cursor.fraction_at(time_));
    }
  }

  // Lets the records from the next on be smoothed. Only for N = Eigen::Dynamic.
  void keep_steps() { smoother_.emplace(model_.size()); }

  // After `advance`, replaces the report's laws by those given all the data.
  void smooth(const Report& report, Stream& stream) {
    smoother_->write(law_, model_.dimension, report, stream, poller_);
  }

  // Between timelines; a load follows `start`.
  void transfer(Archive& archive) {
    archive.numbers(law_.mean.data(), law_.size());
    archive.numbers(law_.scales.data(), law_.size());
    archive.numbers(law_.factor.data(), law_.factor.size());
    log_density_.transfer(archive);
    for (std::size_t c = 0; c < resets_.size(); ++c)
      if (!model_.channels[c].reset.empty()) archive(resets_[c]);
  }

  double loglik() const { return impossible_.empty() ? log_density_.log() : -infinity; }
  const std::vector<Impossible>& impossible() const { return impossible_; }

 private:
  void count_work(std::size_t steps) {
    const long long n = law_.size();
    poller_.spend(steps * (20 + n * n * n));
  }

  // Takes a lone channel's rows in a tight loop while nothing else happens, and notes it in
  // `took_fast_path`. Returns whether the filter goes on.
  __attribute__((flatten, noinline)) bool take_fast_path(const Record& record, const Report& report,
                                                         Cursor& cursor, bool& took_fast_path) {
    const bool reporting = cursor.reports_rows();
    const Range rows = cursor.undisturbed_rows(reporting);
    if (rows.empty() || time_ != record.times.data[rows.first - 1]) return true;
    const double* times = record.times.data;
    // Transitions are computed ahead, where they do not have to wait for the filter.
    const std::size_t size = step_.size(), batch = std::max<std::size_t>(1, 512 / size);
    ahead_.resize(batch * size);
    for (std::size_t first = rows.first, tied = first; first < rows.last; first += batch) {
      const std::size_t last = std::min(first + batch, rows.last);
      transition_->along(times + first - 1, last - first, ahead_.data());
      std::size_t row = first;
      if constexpr (N == 1)
        if (!reporting && innovations_.empty()) row = score_scalars(record, first, last);
      for (; row < last; ++row) {
        if (times[row] > time_) move(&ahead_[(row - first) * size]), tied = row;
        time_ = times[row];
        if (!take(0, record, row)) return false;
        if (reporting && times[row + 1] > time_) write(report, {tied, row + 1});
      }
      count_work(last - first);
    }
    cursor.skip_to(rows.last, reporting);
    return took_fast_path = true;
  }

  // The likelihood of plain scalar samples, on copies that can stay in registers. Returns the first
  // row that it left, which is `first` unless all went well.
  std::size_t score_scalars(const Record& record, std::size_t first, std::size_t last) {
    const KalmanChannel& channel = model_.channels[0];
    if (channel.matrix.size() != 1 || !(channel.noise(0) > 0)) return first;
    const typename FactoredNormal<N>::Vector h = channel.matrix;
    const double variance = channel.noise(0), *step = ahead_.data();
    FactoredNormal<N> law = law_;
    LogDensity log_density = log_density_;
    for (std::size_t row = first; row < last; ++row, step += group) {
      law.move(step);
      const double value = record.values[row], surprise = value - h.dot(law.mean);
      if (value == value) log_density.add(surprise, law.observe(h, variance, surprise));
    }
    if (!std::isfinite(law.mean[0] + law.scales[0])) return first;
    law_ = law;
    log_density_ = log_density;
    time_ = record.times.data[last - 1];
    return last;
  }

  // Returns whether the filter goes on.
  JUMPFILTER_INLINE bool take(std::size_t c, const Record& record, std::size_t row) {
    double* innovation = innovations_.empty() ? nullptr : innovations_[c][row];
    if (!observe(c, record.row(row), innovation) && !recover(c, record, row)) return false;
    clear_integrals(c);
    return true;
  }

  void enter(std::size_t regime) {
    if (transitions_.size() > 256) transitions_.clear();
    transition_ = &transitions_.try_emplace(regime, model_.regimes.at(regime)).first->second;
    step_.resize(transition_->size());
    step_duration_ = 0;
  }

  void change_regime(const Record& record, std::size_t row) {
    enter(std::size_t(record.row(row)[0]));
    inputs_ = record.width - 1;
    note_replacement(law_.size() - inputs_, inputs_);
    for (int i = 0; i < inputs_; ++i) law_.fix(law_.size() - inputs_ + i, record.row(row)[1 + i]);
  }

  JUMPFILTER_INLINE void move(double duration) {
    if (duration != step_duration_) (*transition_)(step_duration_ = duration, step_.data());
    if constexpr (N == Eigen::Dynamic)
      if (smoother_) smoother_->note_move(law_, step_.data());
    move(step_.data());
  }

  JUMPFILTER_INLINE void move(const double* step) {
    law_.move(step);
    if (!law_.is_finite()) refuse_overflow();
  }

  [[noreturn]] __attribute__((noinline)) void refuse_overflow() const {
    throw ModelError("the signal overflows after t = " + to_text(time_) +
                     "; it explodes: check its drift and the unit of time");
  }

  // Returns whether the row is possible.
  JUMPFILTER_INLINE bool observe(std::size_t c, const double* row, double* innovation) {
    const auto& readings = sensors_[c].read(row);
    const int k = model_.channels[c].values;
    const int last = model_.channels[c].matrix.size() ? k : k * (1 + law_.size() + k);
    const double scale = model_.channels[c].first_integral >= 0 ? row[last] : 1;
    // That of a lone value is a by-product of the update.
    const bool alone = k == 1 && !readings.empty();
    if (innovation && !alone) sensors_[c].write_innovation(row, scale, law_, innovation);
    for (const auto& [h, value, variance] : readings) {
      const double surprise = value - h.dot(law_.mean);
      const double spread = law_.observe(h, variance * scale, surprise);
      if (innovation && alone) innovation[0] = surprise, innovation[1] = spread;
      if (spread > 0) {
        log_density_.add(surprise, spread);
        continue;
      }
      // A value that was certain has probability one or zero.
      double size = h.cwiseAbs().dot(law_.mean.cwiseAbs());
      for (int i = 0; i < k; ++i) size = std::fmax(size, std::abs(row[i]));
      if (std::abs(surprise) > 1e-9 * size) return false;
    }
    return true;
  }

  void note_replacement(int first, int count) {
    if constexpr (N == Eigen::Dynamic)
      if (smoother_ && count > 0) smoother_->note_replacement(law_, first, count);
  }

  void apply_resets() {
    for (std::size_t c = 0; c < resets_.size(); ++c)
      if (std::exchange(resets_[c], false))
        for (const int k : model_.channels[c].reset) note_replacement(k, 1), law_.fix(k, 0);
  }

  void clear_integrals(std::size_t c) {
    const KalmanChannel& channel = model_.channels[c];
    if (channel.first_integral >= 0) note_replacement(channel.first_integral, channel.values);
    for (int i = 0; channel.first_integral >= 0 && i < channel.values; ++i)
      law_.fix(channel.first_integral + i, 0);
  }

  // Returns whether the filter goes on: from the initial law, given the row if that is possible.
  __attribute__((noinline)) bool recover(std::size_t c, const Record& record, std::size_t row) {
    impossible_.push_back({time_, int(c), row});
    if (!reset_) return false;
    note_replacement(0, law_.size());
    FactoredNormal<N> fresh = initial_;
    for (int i = law_.size() - inputs_; i < law_.size(); ++i) fresh.fix(i, law_.mean[i]);
    law_ = fresh;
    if (!observe(c, record.row(row), nullptr)) law_ = fresh;
    return true;
  }

  JUMPFILTER_INLINE void write(const Report& report, Range rows) {
    *report.loglik[rows.first] = loglik();
    for (int i = 0; i < model_.dimension; ++i) report.mean[rows.first][i] = law_.mean[i];
    law_.write_cov(N == 1 ? 1 : model_.dimension, report.cov[rows.first]);
    report.repeat(rows.first, rows.last);
    if constexpr (N == Eigen::Dynamic)
      if (smoother_) smoother_->note_reports(rows.first, rows.last);
  }

  const KalmanModel& model_;
  bool reset_;
  Poller poller_;
  const FactoredNormal<N> initial_;
  FactoredNormal<N> law_;
  std::vector<Sensor<N>> sensors_;
  std::map<std::size_t, Transition> transitions_;  // by regime
  Transition* transition_ = nullptr;
  std::vector<int> resets_;  // by channel: whether its reset is due
  std::vector<double> step_, ahead_;
  double step_duration_ = 0, time_ = 0;
  int inputs_ = 0;
  LogDensity log_density_;
  std::optional<RtsSmoother> smoother_;
  std::vector<Field> innovations_;
  std::vector<Impossible> impossible_;
};

}  // namespace jumpfilter
