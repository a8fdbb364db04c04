// Writes the particles' law to a report: at once for a filter, or later for a smoother.
#pragma once

#include "jumpfilter/particle/cloud.hpp"
#include "jumpfilter/particle/lineage.hpp"
#include "jumpfilter/particle/quantiles.hpp"
#include "jumpfilter/particle/summary.hpp"
#include "jumpfilter/run/report.hpp"

namespace jumpfilter {

// How a particle's components become what is reported. By default, the first of them are the state.
struct ParticleView {
  enum class Aim { filter, smooth, path };  // a path is one draw given all the data

  int category = 0;   // the component that `probs` tabulates
  FunctionPtr value;  // what the error of the mean is about
  FunctionPtr draw;   // for quantiles, if a particle stands for a law
  Aim aim = Aim::filter;
};

class Reporter {
 public:
  Reporter(Cloud& cloud, Workers& workers, const Report& report, const ParticleView& view)
      : cloud_(cloud),
        weights_(cloud.weights),
        workers_(workers),
        report_(report),
        view_(view),
        moments_(int(report.mean.width), workers.blocks),
        expectations_(int(report.expect.width), workers.blocks),
        jumps_(1, workers.blocks) {
    if (view.aim != Aim::filter) lineage_.emplace(weights_.blocks.particles);
  }

  // For each block at a report, while it is in cache.
  void add(std::size_t b, Worker& worker, double time) {
    if (!lineage_) summarise(b, worker, time);
  }

  // Then once, with the weights settled.
  void write(Range rows, double time) {
    lineage_ ? remember(rows, time) : combine(rows, time);
    forget_jumps();
  }

  void forget_jumps() {
    if (cloud_.jumped.count() > 0)
      workers_.for_blocks([&](std::size_t b, Worker&) { cloud_.mark_jumped(b, false); });
  }

  // Resamples the cloud, and keeps track of it. Returns the parents.
  const std::uint32_t* resample(Resampling scheme) {
    if (view_.aim == Aim::smooth && lineage_->has_enough_lag()) adapt_lag();
    if (view_.aim == Aim::smooth && (lineage_->has_enough_lag() || lineage_->is_full()))
      settle(false);
    const double unevenness =
        std::log(double(weights_.blocks.particles) / weights_.effective_size());
    const std::uint32_t* parents = cloud_.resample(scheme, workers_.team);
    if (lineage_) lineage_->descend(parents, unevenness);
    if (view_.aim == Aim::path) lineage_->prune();
    return parents;
  }

  // At the end of the data.
  void finish() {
    if (view_.aim == Aim::smooth) settle(true);
    if (view_.aim != Aim::path) return;
    lineage_->trace(cloud_.pick(), [&](const Lineage::Snapshot& snapshot, std::uint32_t index) {
      for (std::size_t row = snapshot.rows.first; row < snapshot.rows.last; ++row)
        for (int k = 0; k < cloud_.dimension; ++k)
          report_.draws[row][k] = snapshot.columns[k][index];
    });
  }

  double fewest_ancestors = infinity, fewest_ancestors_time = 0;  // in effect, at any report
  bool cut_short = false;  // a report was settled early, for want of room

 private:
  using Aim = ParticleView::Aim;

  void summarise(std::size_t b, Worker& worker, double time) {
    moments_.add(b, weights_, cloud_.slice(cloud_.state, b));
    if (cloud_.jumped.count() > 0) {
      jumps_.begin(b, weights_.tally(b));
      jumps_.add(b, weights_, 0, {cloud_.slice(cloud_.jumped, b)[0]});
    }
    if (!report_.expected) return;
    const Shared now(time);
    const Column* values = cloud_.evaluate(b, worker, *report_.expected, now);
    expectations_.begin(b, weights_.tally(b));
    for (int k = 0; k < report_.expected->outputs(); ++k)
      expectations_.add(b, weights_, k, values[k]);
  }

  void combine(Range rows, double time) {
    const std::size_t row = rows.first, d = report_.mean.width;
    moments_.combine(report_.mean[row], report_.cov[row]);
    if (report_.expect.width > 0) expectations_.combine(report_.expect[row]);
    if (report_.jump_prob.width > 0) jumps_.combine(report_.jump_prob[row]);
    if (!report_.levels.empty()) {
      const Columns& values = look(view_.draw, time);
      for (std::size_t k = 0; k < d; ++k) {
        // A draw's spread is not that of the means, but the bins only need its order of size.
        const double sd = view_.draw ? std::abs(values[k][0] - cloud_.state[k][0]) : 0;
        quantiles_(values[k], weights_, report_.mean[row][k],
                   sd + std::sqrt(report_.cov[row][k * d + k]), report_.levels,
                   report_.quantiles[row] + k, d);
      }
    }
    if (cloud_.genealogy) {
      const Columns& values = look(view_.value, time);
      for (std::size_t k = 0; k < report_.mean_error.width; ++k)
        report_.mean_error[row][k] = cloud_.genealogy->mean_error(weights_, values[k]);
    }
    if (report_.probs.width > 0)
      tabulate(cloud_.state[view_.category], weights_, report_.probs.width, report_.probs[row]);
    if (report_.draws.width > 0)
      thin(cloud_.state, cloud_.dimension, weights_, report_.draws.width / cloud_.dimension,
           report_.draws[row]);
    report_.repeat(rows.first, rows.last);
  }

  // A function of all the particles, or else their state.
  const Columns& look(const FunctionPtr& function, double time) {
    if (!function) return cloud_.state;
    if (int(looked_.count()) < function->outputs())
      looked_ = Columns(function->outputs(), weights_.blocks.particles);
    workers_.for_blocks([&](std::size_t b, Worker& worker) {
      const Shared now(time);
      const Column* values = cloud_.evaluate(b, worker, *function, now);
      for (int k = 0; k < function->outputs(); ++k)
        copy(values[k], cloud_.slice(looked_, b)[k], cloud_.size(b));
    });
    return looked_;
  }

  void remember(Range rows, double time) {
    Lineage::Snapshot snapshot{rows, time, {}};
    const auto keep = [&](const double* column) {
      snapshot.columns.emplace_back(column, column + weights_.blocks.particles);
    };
    for (int k = 0; k < cloud_.dimension; ++k) keep(cloud_.state[k]);
    if (cloud_.jumped.count() > 0) keep(cloud_.jumped[0]);
    lineage_->note(std::move(snapshot));
    if (!lineage_->is_full()) return;
    if (view_.aim == Aim::smooth) return settle(false);
    throw ModelError(
        "paths need more than 256 MB for the particles' past; report at fewer times, or use fewer "
        "particles");
  }

  // The ancestors' states take the place of the present ones, under the present weights.
  void settle(bool all) {
    const std::size_t n = weights_.blocks.particles;
    Columns state(cloud_.dimension, n), jumped(cloud_.jumped.count(), n);
    std::swap(state, cloud_.state), std::swap(jumped, cloud_.jumped);
    double since_counted = -1, ancestors = 0;
    lineage_->settle(
        all, [&](const Lineage::Snapshot& snapshot, const Lineage::Indices& indices, double since) {
          workers_.for_blocks([&](std::size_t b, Worker& worker) {
            const std::uint32_t* own = indices.data() + weights_.blocks.first(b);
            for (std::size_t k = 0; k < snapshot.columns.size(); ++k) {
              double* to = int(k) < cloud_.dimension ? cloud_.slice(cloud_.state, b)[k]
                                                     : cloud_.slice(cloud_.jumped, b)[0];
              for (int i = 0, size = cloud_.size(b); i < size; ++i)
                to[i] = snapshot.columns[k][own[i]];
            }
            summarise(b, worker, snapshot.time);
          });
          combine(snapshot.rows, snapshot.time);
          if (std::exchange(since_counted, since) != since) ancestors = effective_count(indices);
          if (ancestors < fewest_ancestors)
            fewest_ancestors = ancestors, fewest_ancestors_time = snapshot.time;
          cut_short |= !all && since < lineage_->lag / 2;
        });
    std::swap(state, cloud_.state), std::swap(jumped, cloud_.jumped);
  }

  // Later data bears on a report only through the present state. So the lag grows for as long as
  // the states that it would settle are correlated with the present ones beyond chance.
  void adapt_lag() {
    Lineage::Indices ancestors;
    const Lineage::Snapshot* snapshot = lineage_->newest_beyond_lag(ancestors);
    if (!snapshot) return;
    const double chance = 9 / effective_count(ancestors) + 0.002;
    const bool is_related = strongest_correlation(snapshot->columns, ancestors, cloud_.state,
                                                  cloud_.dimension, weights_) > std::sqrt(chance);
    lineage_->lag =
        is_related ? 1.5 * lineage_->lag : std::max(Lineage::least_lag, lineage_->lag / 1.2);
  }

  double effective_count(const Lineage::Indices& ancestors) const {
    double family = 0, squares = 0;
    for (std::size_t i = 0; i < ancestors.size(); ++i) {
      const std::size_t b = i / weights_.blocks.block_size;
      family += weights_.scale(b) * weights_.values(b)[i - weights_.blocks.first(b)];
      if (i + 1 == ancestors.size() || ancestors[i + 1] != ancestors[i])
        squares += std::pow(std::exchange(family, 0), 2);
    }
    return weights_.total() * weights_.total() / squares;
  }

  Cloud& cloud_;
  Weights& weights_;
  Workers& workers_;
  const Report& report_;
  const ParticleView& view_;
  Moments moments_;
  Averages expectations_, jumps_;
  Quantiles quantiles_;
  Columns looked_;
  std::optional<Lineage> lineage_;
};

}  // namespace jumpfilter
