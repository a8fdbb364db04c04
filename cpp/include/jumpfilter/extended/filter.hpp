// The continuous-discrete iterated extended Kalman filter, stepped along a timeline.
#pragma once

#include <optional>
#include <utility>

#include "jumpfilter/extended/integrator.hpp"
#include "jumpfilter/extended/update.hpp"
#include "jumpfilter/kalman/rts_smoother.hpp"
#include "jumpfilter/observation/timeline.hpp"

namespace jumpfilter {

class ExtendedFilter {
 public:
  ExtendedFilter(const ExtendedModel& model, bool reset_on_impossible, Monitor& monitor)
      : model_(model),
        n_(model.size()),
        reset_(reset_on_impossible),
        evaluate_(model, monitor),
        integrator_(model, evaluate_),
        law_(model.mean, model.cov),
        step_(n_, 2 * n_ + 1) {
    for (const ExtendedChannel& channel : model.channels)
      updates_.emplace_back(channel, n_, evaluate_);
  }

  // Begins a record. See `KalmanFilter` for the innovations.
  void start(double time, std::vector<Field> innovations, bool smooths) {
    time_ = time, loglik_ = 0, unsettled_time = NAN;
    innovations_ = std::move(innovations);
    law_ = {model_.mean, model_.cov};
    integrator_.step = infinity, integrator_.work = 0;
    resets_.assign(updates_.size(), false);
    impossible_.clear();
    if (smooths) smoother_.emplace(n_);
  }

  void advance(const Timeline& timeline, const Report& report, const Progress& progress = {}) {
    Cursor cursor(timeline);
    while (const Knot* knot = cursor.next()) {
      if (knot->time > time_) move(timeline, *knot);
      time_ = knot->time;
      for (std::size_t c = 0; c < updates_.size(); ++c) {
        const Record& record = timeline.records[c];
        if (record.start == time_) clear(model_.channels[c].integrals);
        for (std::size_t row = knot->rows[c].first; row < knot->rows[c].last; ++row)
          if (!take(c, record, row)) return;
        resets_[c] |= !knot->rows[c].empty();
      }
      if (!knot->reports.empty()) write(report, knot->reports);
      evaluate_.workspace.poller.spend(500);
      if (progress) progress(cursor.fraction_at(time_));
    }
  }

  // After `advance`, replaces the report's laws by those given all the data.
  void smooth(const Report& report, Stream& stream) {
    smoother_->write(law_, model_.dimension, report, stream, evaluate_.workspace.poller);
  }

  // Between timelines; a load follows `start`.
  void transfer(Archive& archive) {
    archive.numbers(law_.mean.data(), n_);
    archive.numbers(law_.scales.data(), n_);
    archive.numbers(law_.factor.data(), law_.factor.size());
    archive(loglik_, integrator_.step);
    archive.require(integrator_.step > 0);
    for (int& due : resets_) archive(due);
  }

  double loglik() const { return impossible_.empty() ? loglik_ : -infinity; }
  const std::vector<Impossible>& impossible() const { return impossible_; }
  double work() const { return integrator_.work; }

  double unsettled_time = NAN;  // the first at which an update found no mode

 private:
  void move(const Timeline& timeline, const Knot& knot) {
    for (std::size_t c = 0; c < resets_.size(); ++c)
      if (std::exchange(resets_[c], false)) clear(model_.channels[c].reset);
    const Eigen::VectorXd spreads = standard_deviations(law_);
    const auto& moments = integrator_.solve(law_.mean, spreads, time_, knot.time,
                                            std::min(model_.max_step, knot.max_step));
    step_.setZero();
    if (model_.is_random()) step_.leftCols(2 * n_) = moments.rightCols(2 * n_);
    step_ = (step_.array().abs() < 1e-290).select(0, step_);  // their inverses would overflow
    // What the model conserves must not turn into a variance of rounding errors for the smoother.
    if (smoother_)
      step_.middleCols(n_, n_).diagonal() +=
          1e-10 * (step_.leftCols(n_).cwiseAbs2().lazyProduct(spreads.cwiseAbs2()) +
                   step_.middleCols(n_, n_).diagonal());
    step_.col(2 * n_) = moments.col(0) - step_.leftCols(n_).lazyProduct(law_.mean);
    if (smoother_) smoother_->note_move(law_, step_.data());
    if (model_.is_random()) law_.move(step_.data());
    law_.mean = moments.col(0);
    if (!law_.is_finite())
      throw ModelError("the signal's variance overflows after t = " + to_text(time_) +
                       "; it explodes: check its drift and the unit of time");
    for (std::size_t c = 0; c < updates_.size(); ++c) {
      const ExtendedChannel& channel = model_.channels[c];
      if (!channel.running) continue;
      if (timeline.records[c].covers(time_, knot.time))
        for (const int k : channel.integrals) discount(k);
      clear(channel.integrals);
    }
  }

  // Weighs the law by exp(-X[k]), which only shifts it.
  void discount(int k) {
    const Eigen::VectorXd column =
        law_.factor.lazyProduct(law_.scales.cwiseProduct(law_.factor.row(k).transpose()));
    loglik_ += column[k] / 2 - law_.mean[k];
    law_.mean -= column;
  }

  // Returns whether the filter goes on.
  bool take(std::size_t c, const Record& record, std::size_t row) {
    double* innovation = innovations_.empty() ? nullptr : innovations_[c][row];
    const double density = updates_[c](law_, time_, record.row(row), record.width, innovation);
    if (density > -infinity) {
      loglik_ += density;
      if (!updates_[c].converged && std::isnan(unsettled_time)) unsettled_time = time_;
    } else {
      impossible_.push_back({time_, int(c), row});
      if (!reset_) return false;
      law_ = {model_.mean, model_.cov};
      updates_[c](law_, time_, record.row(row), record.width, nullptr);
    }
    clear(model_.channels[c].integrals);
    return true;
  }

  void clear(const std::vector<int>& components) {
    for (const int k : components) {
      if (smoother_) smoother_->note_replacement(law_, k, 1);
      law_.fix(k, 0);
    }
  }

  void write(const Report& report, Range rows) {
    *report.loglik[rows.first] = loglik();
    std::copy_n(law_.mean.data(), model_.dimension, report.mean[rows.first]);
    law_.write_cov(model_.dimension, report.cov[rows.first]);
    report.repeat(rows.first, rows.last);
    if (smoother_) smoother_->note_reports(rows.first, rows.last);
  }

  const ExtendedModel& model_;
  const int n_;
  const bool reset_;
  PointEvaluator evaluate_;
  MomentIntegrator integrator_;
  std::vector<IteratedUpdate> updates_;
  FactoredNormal<Eigen::Dynamic> law_;
  Eigen::MatrixXd step_;     // as `FactoredNormal::move` takes it
  std::vector<int> resets_;  // by channel: whether its reset is due
  double time_ = 0, loglik_ = 0;
  std::optional<RtsSmoother> smoother_;
  std::vector<Field> innovations_;
  std::vector<Impossible> impossible_;
};

}  // namespace jumpfilter
