// The particle filter: the Kallianpur-Striebel formula by Monte Carlo, stepped along a timeline.
// Each pass moves, weighs and summarises one block after another while the block is in cache.
#pragma once

#include <optional>
#include <utility>

#include "jumpfilter/particle/coalescence.hpp"
#include "jumpfilter/particle/reporter.hpp"
#include "jumpfilter/signal/steps.hpp"

namespace jumpfilter {

inline constexpr int default_block_size = 1024;  // it is part of the stored format

struct ParticleSettings {
  std::size_t particles = 10'000;
  int block_size = default_block_size;  // a multiple of `group`
  Resampling resampling = Resampling::systematic;
  double threshold = 0.5;  // resample when the effective size falls below this share
  double max_step = infinity;
  bool reset_on_impossible = false;  // else the filter stops there
  bool follows_jumps = false, follows_errors = false;
};

struct ParticleDiagnostics {
  std::size_t resamplings = 0;
  double lowest_ess = infinity, lowest_ess_time = 0;
  double coalescence_time = infinity;  // the first; see `Coalescence`
  bool cut_short = false;              // see `Reporter`
  std::vector<Impossible> impossible;
};

class ParticleFilter {
 public:
  ParticleFilter(Signal signal, std::vector<Channel> channels, ParticleSettings settings,
                 const Key& key, ParticleView view = {}, const Guide* guide = nullptr)
      : signal_(std::move(signal)),
        channels_(std::move(channels)),
        settings_(settings),
        view_(std::move(view)),
        guide_(guide),
        cloud_(signal_.dimension(), guide ? Guide::components : 0, channels_,
               {settings.particles, settings.block_size}, key),
        coalescence_(settings.particles) {
    if (settings.follows_jumps) cloud_.jumped = Columns(1, settings.particles);
    if (settings.follows_errors) cloud_.genealogy.emplace(settings.particles);
  }

  // Consumes a timeline that has one record for each channel. The initial law holds at the start
  // of the first timeline; a later one goes on from where the last ended.
  void advance(const Timeline& timeline, const Report& report, Team& team,
               const Progress& progress = {}) {
    if (timeline.records.size() != channels_.size())
      throw std::invalid_argument("the timeline needs one record for each channel");
    Run run(*this, timeline, report, team);
    bool is_fresh = !time_;
    if (is_fresh && !start(run, *(time_ = timeline.start), false)) {
      diagnostics_.impossible.push_back({timeline.start, -1, 0});
      if (!settings_.reset_on_impossible) return;
      start(run, timeline.start, true);
    }
    target_.time = -infinity;
    Cursor cursor(timeline);
    while (const Knot* knot = cursor.next()) {
      const bool starts = std::exchange(is_fresh, false) && guide_ && guide_->first_gain;
      const bool leaves_datum = guide_ && target_.time <= *time_ && *time_ < knot->time;
      if ((starts || leaves_datum) && !look_ahead(run, cursor, starts)) return;
      if (!reach(run, cursor, progress)) return;
    }
    run.reporter.finish();
    diagnostics_.cut_short |= run.reporter.cut_short;
    if (run.reporter.fewest_ancestors < diagnostics_.lowest_ess) {
      diagnostics_.lowest_ess = run.reporter.fewest_ancestors;
      diagnostics_.lowest_ess_time = run.reporter.fewest_ancestors_time;
    }
  }

  // Between timelines, at the time where one ends and the next starts.
  void transfer(Archive& archive, double time) {
    time_ = time;
    archive(log_scale_);
    cloud_.transfer(archive);
    for (std::size_t c = 0; c < channels_.size(); ++c)
      if (channels_[c].reset) archive(cloud_.tracks[c].resets);
    if (!archive.is_used_up()) coalescence_.transfer(archive);
  }

  // Goes on from evenly weighted states, (particles, components), in place of the initial law.
  void start_from(const double* states, double time) {
    const Blocks blocks = weights().blocks;
    for (std::size_t b = 0; b < blocks.count(); ++b) {
      Preset{states, 0, signal_.dimension()}.write(cloud_.slice(cloud_.state, b), blocks.first(b),
                                                   blocks.size(b));
      weights().level(b);
    }
    weights().settle();
    time_ = time;
  }

  // Parameters that differ by particle are components, which the initial law reads and keeps.
  Preset parameters;

  double loglik() const {
    return diagnostics_.impossible.empty() ? log_scale_ + cloud_.weights.log_mean() : -infinity;
  }
  double loglik_error() const {
    return cloud_.genealogy && diagnostics_.impossible.empty()
               ? cloud_.genealogy->loglik_error(cloud_.weights)
               : 0;
  }

  const ParticleDiagnostics& diagnostics() const { return diagnostics_; }

 private:
  using Aim = ParticleView::Aim;
  enum class Arrival { still, moved, restarted };

  // What one call of `advance` works with.
  struct Run : Workers {
    Run(ParticleFilter& filter, const Timeline& timeline, const Report& report, Team& team)
        : Workers(filter.signal_, filter.cloud_.weights.blocks, team),
          timeline(timeline),
          report(report),
          reporter(filter.cloud_, *this, report, filter.view_),
          intensities(int(report.intensity.width), blocks),
          integrating(timeline.records.size()),
          last_weighed(blocks) {}

    const Timeline& timeline;
    const Report& report;
    Reporter reporter;
    Averages intensities;
    double least_rate = 0;          // of proposed jumps, in the present gap
    std::vector<char> integrating;  // by channel, in the present gap
    // The last channel and row that each block was weighed by while it still had weight.
    std::vector<std::pair<int, std::size_t>> last_weighed;
  };

  Weights& weights() { return cloud_.weights; }

  // Goes on to the cursor's knot, and does what it asks. Returns whether the filter goes on.
  bool reach(Run& run, const Cursor& cursor, const Progress& progress) {
    const Knot& knot = cursor.knot();
    const Steps steps(*time_, knot.time, std::min(settings_.max_step, knot.max_step));
    if (steps.count() > 0) apply_resets(run);
    const bool weighs_on_the_way = plan(run, knot);
    // While the weights stand still, a block takes many steps in one pass.
    const std::int64_t stride = weighs_on_the_way ? 1 : 32;
    std::int64_t first = 0;
    do {
      const std::int64_t last = std::min(first + stride, steps.count());
      const Knot* arrival = last == steps.count() ? &knot : nullptr;
      if (last > first) resample_if_due(run);
      pass(run, steps, first, last, arrival);
      const double now = arrival ? knot.time : steps.begin(last);
      if (weights().total() == 0 && !recover(run, now, arrival)) return false;
      if (weights().effective_size() < diagnostics_.lowest_ess) {
        diagnostics_.lowest_ess = weights().effective_size();
        diagnostics_.lowest_ess_time = now;
      }
      if (progress) progress(cursor.fraction_at(now));
      first = last;
    } while (first < steps.count());
    time_ = knot.time;
    for (std::size_t c = 0; c < channels_.size(); ++c) {
      if (knot.rows[c].empty()) continue;
      cloud_.tracks[c].elapsed = 0;
      cloud_.tracks[c].resets = bool(channels_[c].reset);
      cloud_.proposals.judge(weights());
    }
    if (!knot.reports.empty()) write(run, knot.reports);
    return true;
  }

  // Guides the particles to the next datum if that pays, from the initial law if `starts`. Returns
  // whether the filter goes on.
  bool look_ahead(Run& run, const Cursor& cursor, bool starts) {
    if (!target_.find(run.timeline, guide_->channels, *time_, starts)) return true;
    if (!starts) apply_resets(run), resample_if_due(run);
    if (!(cloud_.probe(run.leader(), starts ? *guide_->first_gain : *guide_->gain, *time_,
                       target_) > 0)) {
      if (starts) target_.time = -infinity;
      return true;
    }
    if (!forecast(run, cursor)) return false;
    run.for_blocks([&](std::size_t b, Worker& worker) {
      cloud_.apply(b, worker.guided(*guide_, target_),
                   starts ? *guide_->signal.initial : *guide_->begin, *time_);
    });
    cloud_.is_guided = true;
    return true;
  }

  // Guided particles are no sample of the filter until they reach their target, so the reports
  // before it come from a copy that is not guided. Returns whether that got through.
  bool forecast(Run& run, Cursor cursor) {
    const Times reports = run.timeline.reports;
    const std::size_t next = cursor.knot().reports.first;
    if (next == reports.size || reports.data[next] >= target_.time || view_.aim == Aim::path)
      return true;
    ParticleFilter copy(*this);
    copy.view_.aim = Aim::filter;
    Run own(copy, run.timeline, run.report, run.team);
    for (; cursor.knot().time < target_.time; cursor.next())
      if (!copy.reach(own, cursor, {})) return diagnostics_ = copy.diagnostics_, false;
    return true;
  }

  // Draws from the initial law, within any restriction that holds at that time unless `freely`.
  // Returns whether any particle has weight.
  bool start(Run& run, double time, bool freely) {
    run.for_blocks([&](std::size_t b, Worker& worker) {
      cloud_.start(b, worker, time, parameters);
      cloud_.mark_jumped(b, false);
      for (std::size_t c = 0; c < channels_.size() && !freely; ++c) {
        if (!channels_[c].restart) continue;
        const Record& record = run.timeline.records[c];
        const double* times = record.times.data;
        // The first row at the very start, and later the last row so far.
        const std::size_t rows = std::upper_bound(times, times + record.times.size, time) - times;
        if (rows == 0) continue;
        const double* row = record.row(diagnostics_.impossible.empty() ? 0 : rows - 1);
        cloud_.weigh(b, worker, *channels_[c].restart, cloud_.tracks[c], time, row, record.width,
                     true);
        weights().refresh(b);
      }
    });
    for (Track& track : cloud_.tracks) track.current = false;
    if (cloud_.genealogy) cloud_.genealogy->restart();
    cloud_.proposals.drop();
    cloud_.is_guided = false;
    coalescence_.restart();
    log_scale_ = weights().settle();
    return log_scale_ > -infinity;
  }

  // Notes which channels integrate up to the knot. Returns whether any has a running weight.
  bool plan(Run& run, const Knot& knot) {
    bool running = signal_.guided;
    run.least_rate = 0;
    for (std::size_t c = 0; c < channels_.size(); ++c) {
      const Channel& channel = channels_[c];
      const Record& record = run.timeline.records[c];
      if (knot.time > *time_ && knot.time <= record.end &&
          (knot.rows[c].first < record.times.size || channel.running))
        run.least_rate =
            std::max(run.least_rate, cloud_.proposals.share() /
                                         record.gap_before(knot.rows[c].first, run.timeline.start));
      run.integrating[c] = channel.integrand && !channel.restart && knot.time > *time_ &&
                           record.covers(*time_, knot.time);
      if (channel.reads_time || !run.integrating[c]) cloud_.tracks[c].current = false;
      running |= run.integrating[c] && channel.running;
    }
    return running;
  }

  void resample_if_due(Run& run) {
    const double n = double(settings_.particles);
    const double ess = weights().effective_size() *
                       (1 + 2 * cloud_.proposals.share() * cloud_.proposals.pending());
    // Level weights are left alone even at threshold 1: resampling them would only add noise.
    if (ess >= std::min(settings_.threshold, 1 - 1e-12) * n) return;
    log_scale_ = loglik();
    if (coalescence_.descend(run.reporter.resample(settings_.resampling)))
      diagnostics_.coalescence_time = std::min(diagnostics_.coalescence_time, *time_);
    weights().settle();
    ++diagnostics_.resamplings;
  }

  // Takes the steps from first to last and, if they arrive at a knot, does what it asks.
  void pass(Run& run, const Steps& steps, std::int64_t first, std::int64_t last, const Knot* knot) {
    for (std::size_t c = 0; c < channels_.size(); ++c)
      cloud_.tracks[c].brief = cloud_.tracks[c].elapsed == 0 && knot && !knot->rows[c].empty() &&
                               std::size_t(run.team.size()) < run.blocks;
    const bool arrives = cloud_.is_guided && knot && knot->time == target_.time;
    const bool reporting = knot && !knot->reports.empty() && (arrives || !cloud_.is_guided);
    run.for_blocks([&](std::size_t b, Worker& worker) {
      bool stale = travel(run, b, worker, steps, first, last);
      if (arrives) cloud_.collect(b), stale = true;
      if (reporting && run.report.intensity.width > 0) {
        run.intensities.begin(b, stale ? weights().preview(b) : weights().tally(b));
        add_intensities(run, b, worker, knot->time);
      }
      if (knot)
        stale |= observe(run, b, worker, *knot, last > first ? Arrival::moved : Arrival::still);
      if (stale) weights().refresh(b);
      if (reporting) run.reporter.add(b, worker, knot->time);
    });
    log_scale_ += weights().settle();
    if (arrives) cloud_.is_guided = false;
    const bool moved_by_rows = knot && (signal_.guided || arrives);
    for (std::size_t c = 0; c < channels_.size(); ++c) {
      if (!run.integrating[c]) continue;
      cloud_.tracks[c].current = !moved_by_rows;
      cloud_.tracks[c].elapsed += double(last - first) * steps.length();
    }
  }

  // Returns whether the weights changed.
  bool travel(Run& run, std::size_t b, Worker& worker, const Steps& steps, std::int64_t first,
              std::int64_t last) {
    bool weighed = false;
    double reached = steps.begin(first);
    for (std::size_t c = 0; c < channels_.size(); ++c)
      if (run.integrating[c] && !cloud_.tracks[c].current)
        cloud_.update_latest(b, worker, channels_[c], cloud_.tracks[c], reached);
    bool is_first = true;
    Propagator& propagator = cloud_.is_guided ? worker.guided(*guide_, target_) : worker.propagator;
    const auto hold = [&](double begin, double length, double end) {
      weighed |= cloud_.move(b, worker, propagator, {begin, end, length}, run.least_rate);
      if (signal_.guided) cloud_.collect(b);
      weighed |= signal_.guided;
      for (std::size_t c = 0; c < channels_.size(); ++c) {
        if (!run.integrating[c]) continue;
        Track& track = cloud_.tracks[c];
        cloud_.integrate(b, worker, channels_[c], track, end, length,
                         is_first && track.elapsed == 0);
        weighed |= channels_[c].running;
      }
      is_first = false, reached = end;
    };
    const auto take = [&](double start) {
      cloud_.apply(b, propagator, *signal_.clock.step, start);
      for (std::size_t c = 0; c < channels_.size(); ++c)
        if (run.integrating[c])
          cloud_.update_latest(b, worker, channels_[c], cloud_.tracks[c], reached);
    };
    for (std::int64_t step = first; step < last; ++step) {
      if (cloud_.is_guided)
        propagator.further_inputs[1] = Shared(target_.time - steps.edge(step + 1));
      signal_.clock.cross(cloud_.slice(cloud_.state, b), steps, step, hold, take);
    }
    propagator.require_finite(cloud_.slice(cloud_.state, b), cloud_.size(b));
    return weighed;
  }

  void apply_resets(Run& run) {
    for (std::size_t c = 0; c < channels_.size(); ++c) {
      if (!std::exchange(cloud_.tracks[c].resets, false)) continue;
      run.for_blocks([&](std::size_t b, Worker& worker) {
        cloud_.apply(b, worker.propagator, *channels_[c].reset, *time_);
      });
      for (Track& track : cloud_.tracks) track.current = false;
    }
  }

  // Returns whether the weights changed.
  bool observe(Run& run, std::size_t b, Worker& worker, const Knot& knot, Arrival arrival) {
    bool weighed = false;
    run.last_weighed[b] = {-1, 0};
    for (std::size_t c = 0; c < channels_.size(); ++c) {
      if (arrival == Arrival::restarted && channels_[c].restart) continue;
      const Record& record = run.timeline.records[c];
      Track& track = cloud_.tracks[c];
      const bool covered = track.elapsed > 0 || (arrival == Arrival::moved && run.integrating[c]);
      for (std::size_t row = knot.rows[c].first; row < knot.rows[c].last; ++row) {
        if (!is_alive(b)) return weighed;
        const auto is_missing = [](double value) { return value != value; };
        if (!channels_[c].integrand &&
            std::all_of(record.row(row), record.row(row + 1), is_missing))
          continue;
        const bool jumps = channels_[c].restart && record.row(row)[record.width - 1] != 0;
        cloud_.weigh(b, worker, *channels_[c].factor, track, knot.time, record.row(row),
                     record.width, !covered || row > knot.rows[c].first,
                     channels_[c].restart && !jumps);
        if (jumps) cloud_.mark_jumped(b, true);
        run.last_weighed[b] = {int(c), row};
        weighed = true;
      }
    }
    return weighed;
  }

  // Nearly always settled by the first particle.
  bool is_alive(std::size_t b) {
    const double* logs = weights().logs(b);
    return std::any_of(logs, logs + cloud_.size(b), [](double log) { return log > -infinity; });
  }

  void add_intensities(Run& run, std::size_t b, Worker& worker, double time) {
    const Shared zero;
    for (std::size_t c = 0, index = 0; c < channels_.size(); ++c) {
      const Channel& channel = channels_[c];
      if (!channel.has_intensity) continue;
      Track& track = cloud_.tracks[c];
      const bool on = run.timeline.watches(run.timeline.records[c], time);
      if (on && !run.integrating[c]) cloud_.update_latest(b, worker, channel, track, time);
      for (int k = 0; k < channel.integrands(); ++k)
        run.intensities.add(b, weights(), int(index++),
                            on ? Column{cloud_.slice(track.latest, b)[k]} : zero);
    }
  }

  // No particle has any weight left. Returns whether the filter goes on.
  bool recover(Run& run, double time, const Knot* knot) {
    auto [channel, row] = *std::max_element(run.last_weighed.begin(), run.last_weighed.end());
    if (!knot) channel = -1;
    if (channel < 0 && !signal_.guided)
      throw ModelError("the rate of events overflows by t = " + to_text(time) +
                       " for every particle; check the rate function and its unit of time");
    diagnostics_.impossible.push_back({time, channel, row});
    if (!settings_.reset_on_impossible) return false;
    // Start afresh, given this knot's data, or without it if that too is impossible.
    for (const bool with_data : {true, false}) {
      if (!start(run, time, false)) start(run, time, true);
      run.for_blocks([&](std::size_t b, Worker& worker) {
        refill_integrals(b, worker, time);
        if (!knot) return;
        if (with_data && observe(run, b, worker, *knot, Arrival::restarted)) weights().refresh(b);
        if (!knot->reports.empty()) run.reporter.add(b, worker, time);
      });
      if (weights().settle() > -infinity) break;
    }
    return true;
  }

  // Fresh particles have no past, so they count as having stood still through an open bin.
  void refill_integrals(std::size_t b, Worker& worker, double time) {
    for (std::size_t c = 0; c < channels_.size(); ++c) {
      Track& track = cloud_.tracks[c];
      if (channels_[c].integrals() == 0 || track.elapsed == 0) continue;
      cloud_.update_latest(b, worker, channels_[c], track, time);
      cloud_.integrate(b, worker, channels_[c], track, time, track.elapsed, true);
    }
  }

  void write(Run& run, Range rows) {
    if (cloud_.is_guided)  // see `forecast`
      return view_.aim == Aim::filter ? run.reporter.forget_jumps()
                                      : run.reporter.write(rows, *time_);
    *run.report.loglik[rows.first] = loglik();
    *run.report.ess[rows.first] = weights().effective_size();
    if (run.report.intensity.width > 0) run.intensities.combine(run.report.intensity[rows.first]);
    run.reporter.write(rows, *time_);
  }

  Signal signal_;
  std::vector<Channel> channels_;
  ParticleSettings settings_;
  ParticleView view_;
  const Guide* guide_;  // may be null
  Target target_;
  Cloud cloud_;
  Coalescence coalescence_;
  std::optional<double> time_;  // unset until the particles are drawn
  double log_scale_ = 0;        // what has been taken out of the weights
  ParticleDiagnostics diagnostics_;
};

}  // namespace jumpfilter
