// The Kalman-Bucy filter for recorded data, stepped along a timeline. With the integrals of white
// noise channels in the state it is exact at any spacing. N is the state's size, or Eigen::Dynamic.
#pragma once

#include <map>

#include "jumpfilter/kalman/sensor.hpp"
#include "jumpfilter/observation/timeline.hpp"

namespace jumpfilter {

template <int N>
class KalmanFilter {
 public:
  KalmanFilter(const KalmanModel& model, bool reset_on_impossible, Monitor& monitor)
      : model_(model),
        reset_(reset_on_impossible),
        pacer_(monitor),
        initial_(model.mean, model.cov),
        belief_(initial_) {
    for (const KalmanChannel& channel : model.channels)
      sensors_.emplace_back(channel, model.size());
  }

  // Begins a record. Unless `innovations` is empty, it has a field for each channel, with a row of
  // k + k^2 values for each row of data.
  void start(double time, std::vector<Field> innovations = {}) {
    time_ = time;
    innovations_ = std::move(innovations);
    belief_ = initial_;
    squares_ = log_product_ = 0;
    product_ = 1;
    impossible_.clear();
    enter(0);
  }

  void advance(const Timeline& timeline, const Report& report, const Progress& progress = {}) {
    const std::size_t channels = sensors_.size();
    Cursor cursor(timeline);
    for (std::size_t count = 1; const Knot* knot = cursor.next(); ++count) {
      if (knot->time > time_) move(knot->time - time_);
      time_ = knot->time;
      for (std::size_t c = 0; c < channels; ++c) {
        const Record& record = timeline.records[c];
        if (knot->changes && record.start == time_) clear_integrals(c);
        for (std::size_t row = knot->rows[c].first; row < knot->rows[c].last; ++row) {
          double* innovation = innovations_.empty() ? nullptr : innovations_[c][row];
          if (!observe(c, record.row(row), innovation) && !recover(c, record, row)) return;
          clear_integrals(c);
        }
      }
      if (knot->rows.size() > channels && !knot->rows.back().empty())
        steer(timeline.records.back(), knot->rows.back().last - 1);
      if (!knot->reports.empty()) write(report, knot->reports);
      if (count % 64 == 0) {
        pacer_.spend(64LL * belief_.size() * belief_.size() * belief_.size() + 1000);
        if (progress && count % 4096 == 0) progress(cursor.fraction_at(time_));
      }
    }
  }

  double loglik() const {
    return impossible_.empty() ? -(squares_ + log_product_ + std::log(product_)) / 2 : -infinity;
  }
  const std::vector<Impossible>& impossible() const { return impossible_; }

 private:
  void enter(std::size_t regime) {
    if (transitions_.size() > 256) transitions_.clear();
    transition_ = &transitions_.try_emplace(regime, model_.regimes.at(regime)).first->second;
    step_.resize(transition_->size());
    step_duration_ = 0;
  }

  void steer(const Record& record, std::size_t row) {
    enter(std::size_t(record.row(row)[0]));
    inputs_ = record.width - 1;
    for (int i = 0; i < inputs_; ++i)
      belief_.fix(belief_.size() - inputs_ + i, record.row(row)[1 + i]);
  }

  JUMPFILTER_INLINE void move(double duration) {
    if (duration != step_duration_) (*transition_)(step_duration_ = duration, step_.data());
    belief_.move(step_.data());
    if (!(std::abs(belief_.mean.sum() + belief_.scales.sum()) < infinity))
      throw ModelError("the signal overflows after t = " + to_text(time_) +
                       "; it explodes: check its drift and the unit of time");
  }

  // Returns whether the row is possible.
  JUMPFILTER_INLINE bool observe(std::size_t c, const double* row, double* innovation) {
    const auto& readings = sensors_[c].read(row);
    const int k = model_.channels[c].values;
    if (innovation) sensors_[c].write_innovation(row, belief_, innovation);
    for (const auto& [h, value, variance] : readings) {
      const double surprise = value - h.dot(belief_.mean);
      const double spread = belief_.observe(h, variance * row[k], surprise);
      if (spread > 0) {
        squares_ += surprise * surprise / spread + 1.8378770664093453;  // log(2 pi)
        multiply(spread);
        continue;
      }
      // A value that was certain has probability one or zero.
      double size = h.cwiseAbs().dot(belief_.mean.cwiseAbs());
      for (int i = 0; i < k; ++i) size = std::fmax(size, std::abs(row[i]));
      if (std::abs(surprise) > 1e-9 * size) return false;
    }
    return true;
  }

  // The variances are multiplied up, which saves a logarithm for each.
  JUMPFILTER_INLINE void multiply(double spread) {
    const double product = product_ * spread;
    if (product > 1e-200 && product < 1e200) {
      product_ = product;
    } else {
      log_product_ += std::log(product_) + std::log(spread);
      product_ = 1;
    }
  }

  void clear_integrals(std::size_t c) {
    const KalmanChannel& channel = model_.channels[c];
    for (int i = 0; channel.first_integral >= 0 && i < channel.values; ++i)
      belief_.fix(channel.first_integral + i, 0);
  }

  // Returns whether the filter goes on: from the initial law, given the row if that is possible.
  __attribute__((noinline)) bool recover(std::size_t c, const Record& record, std::size_t row) {
    impossible_.push_back({time_, int(c), row});
    if (!reset_) return false;
    Belief<N> fresh = initial_;
    for (int i = belief_.size() - inputs_; i < belief_.size(); ++i) fresh.fix(i, belief_.mean[i]);
    belief_ = fresh;
    if (!observe(c, record.row(row), nullptr)) belief_ = fresh;
    return true;
  }

  JUMPFILTER_INLINE void write(const Report& report, Range rows) {
    *report.loglik[rows.first] = loglik();
    for (int i = 0; i < model_.dimension; ++i) report.mean[rows.first][i] = belief_.mean[i];
    belief_.write_cov(N == 1 ? 1 : model_.dimension, report.cov[rows.first]);
    report.repeat(rows.first, rows.last);
  }

  const KalmanModel& model_;
  bool reset_;
  Pacer pacer_;
  const Belief<N> initial_;
  Belief<N> belief_;
  std::vector<Sensor<N>> sensors_;
  std::map<std::size_t, Transition> transitions_;  // by regime
  Transition* transition_ = nullptr;
  std::vector<double> step_;
  double step_duration_ = 0, time_ = 0;
  int inputs_ = 0;
  double squares_ = 0, log_product_ = 0, product_ = 1;
  std::vector<Field> innovations_;
  std::vector<Impossible> impossible_;
};

}  // namespace jumpfilter
