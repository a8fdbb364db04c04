// The filter of a scalar signal on a lattice, stepped along a timeline.
#pragma once

#include <optional>

#include "jumpfilter/grid/summary.hpp"
#include "jumpfilter/grid/update.hpp"
#include "jumpfilter/observation/timeline.hpp"

namespace jumpfilter {

struct GridTask {
  const GridModel& model;
  GridSettings settings;
  CheckedFunction expected;  // its outputs' expectations are wanted; may be unset
};

class GridFilter {
 public:
  GridFilter(const GridTask& task, bool reset_on_impossible, Monitor& monitor)
      : task_(task), model_(task.model), resets_(reset_on_impossible), monitor_(monitor) {}

  // Begins a record. Nothing is kept from another, so the order of records cannot change a bit.
  void start(GridDiagnostics& diagnostics) {
    past_.pulls.clear(), law_.pulls.clear();
    parts_.emplace(task_, monitor_, diagnostics);
    time_.reset();
    impossible_.clear();
  }

  void advance(const Timeline& timeline, const Report& report, const Progress& progress) {
    Zakai& zakai = parts_->zakai;
    if (timeline.records.size() != model_.channels.size() + first_channel())
      throw std::invalid_argument("the timeline needs one record for each channel");
    if (!time_) draw_up(*(time_ = timeline.start), true);
    Cursor cursor(timeline);
    const std::function<void(double)> reached = [&](double time) {
      keep_pulls();
      progress(cursor.fraction_at(time));
      zakai.sampler.poller().spend(20'000);
    };
    while (const Knot* knot = cursor.next()) {
      const Gap gap = gap_before(timeline, *knot);
      if (knot->time > *time_ && !parts_->stepper.cross(law_, gap, reached) &&
          !recover({knot->time, -1, 0}))
        return;
      time_ = knot->time;
      const Instant before = gap.at(gap.to - gap.from);
      // The first labels are known from the very start. If they are impossible, `observe` says so.
      if (model_.labels && !knot->rows[0].empty() && knot->rows[0].first == 0 &&
          knot->time == timeline.start)
        relabel(timeline.records[0].row(0), timeline.records[0].width, before);
      if (!knot->reports.empty() && report.intensity.width > 0)
        write_intensities(timeline, before, report.intensity[knot->reports.first]);
      if (!observe(timeline, *knot, before)) return;
      era_ += knot->changes;
      parts_->diagnostics.held_mass.note(law_.edges[0].held_mass + law_.edges[1].held_mass,
                                         knot->time);
      if (knot->reports.empty()) continue;
      *report.loglik[knot->reports.first] = loglik();
      if (task_.settings.smooths)
        write_smoothed(report, knot->reports, knot->time);
      else
        parts_->summary.write(law_.masses, knot->time, task_.expected, report, knot->reports.first);
      report.repeat(knot->reports.first, knot->reports.last);
      if (task_.settings.follows_jumps) zakai.layers.declare_calm(law_.masses);
    }
    keep_pulls();
    Masses later{law_.masses.level, law_.masses.first, ArrayXXd::Ones(law_.masses.size(), 1)};
    past_.pull(later);
  }

  // Between timelines; a load follows `start`.
  void transfer(Archive& archive) {
    Masses& masses = law_.masses;
    double time = time_.value_or(0);
    archive(time, parts_->zakai.lattice.origin, masses.level, masses.first, law_.log_scale);
    for (Law::Edge& edge : law_.edges) archive(edge.tail_gain, edge.held_mass);
    time_ = time;
    const Index size = archive.length(masses.size());
    archive.require(size > 0 && std::abs(masses.level) < 2000);
    // No bin is open, so the mass is all there is; and the next chunk may need other layers.
    if (size != masses.size()) masses.values.resize(size, 1);
    archive.numbers(masses.values.data(), size);
    archive.require(masses.mass().allFinite() && masses.mass().sum() > 0);
    parts_->zakai.layers.equip(masses);
    parts_->stepper.transfer(archive);
  }

  double loglik() const { return impossible_.empty() ? law_.log_scale : -infinity; }
  const std::vector<Impossible>& impossible() const { return impossible_; }

 private:
  struct Parts {
    Parts(const GridTask& task, Monitor& monitor, GridDiagnostics& diagnostics)
        : diagnostics(diagnostics),
          zakai(task.model, task.settings, monitor),
          stepper(zakai, diagnostics),
          update(zakai, diagnostics),
          summary(zakai) {}

    GridDiagnostics& diagnostics;
    Zakai zakai;
    Stepper stepper;
    Updater update;
    GridSummary summary;
  };

  std::size_t first_channel() const { return model_.labels ? 1 : 0; }

  Gap gap_before(const Timeline& timeline, const Knot& knot) const {
    Gap gap{*time_, knot.time, 0, era_, std::vector<double>(model_.channels.size()), knot.max_step};
    if (!(gap.to > gap.from)) return gap;
    gap.margin = Steps(gap.from, gap.to, infinity).begin(0) - gap.from;
    for (std::size_t c = 0; c < model_.channels.size(); ++c) {
      const Record& record = timeline.records[first_channel() + c];
      const std::size_t row = knot.rows[first_channel() + c].first;
      if (!model_.channels[c].integrand || !record.covers(gap.from, gap.to)) continue;
      gap.bins[c] = record.gap_before(row, record.start);
    }
    return gap;
  }

  // The initial law, on as coarse a lattice as resolves it or as fine a one as there is room for.
  void draw_up(double time, bool is_first) {
    Zakai& zakai = parts_->zakai;
    Lattice& lattice = zakai.lattice;
    const GridSettings& settings = lattice.settings;
    const auto quantile = [&](const std::vector<double>& sides) {
      return zakai.sampler(*model_.initial.quantile.lenient, time, ArrayXd::Ones(1),
                           {{}, sides})(0);
    };
    const auto levels = KeyQuantiles::levels(lattice);
    const KeyQuantiles marks = KeyQuantiles{quantile(levels[0]), quantile(levels[1]),
                                            quantile(levels[2]), quantile(levels[3])}
                                   .cut(model_.initial, lattice);
    if (!(std::max(-marks.low, marks.high) < 1e300))
      throw ModelError("the quantiles of the initial law are not finite; check its parameters");
    const bool is_point = marks.low == marks.high;
    if (is_first && !settings.fixed_lattice() && !lattice.has_boundary &&
        (model_.initial.discrete || is_point))
      lattice.origin = quantile({0.5, 0.5});
    const double bulk = std::max(marks.upper - marks.lower, (marks.high - marks.low) / 256);
    int level = settings.fixed_lattice() ? 0 : is_point ? -4 : lattice.level_within(bulk / 16);
    Discretizer discretize(zakai.sampler, zakai.labels);
    for (bool crowded = false;;) {
      try {
        law_ = {discretize(model_.initial, marks, time, 0, level), 0, {}};
        lattice.confine(law_);
      } catch (const TooManyPoints& need) {
        level += need.levels, crowded = true;
        continue;
      }
      const Masses& masses = law_.masses;
      if (is_point && masses.size() == 1) break;
      const double rough = zakai.roughness(masses) / lattice.smooth;
      if ((rough > 1 || settings.fill) && !crowded && lattice.can_refine(masses, masses.size())) {
        --level;
        continue;
      }
      parts_->diagnostics.roughness.note(rough * lattice.smooth, time);
      parts_->diagnostics.points = std::max(parts_->diagnostics.points, masses.size());
      break;
    }
    Lattice::normalize(law_);
    zakai.layers.equip(law_.masses);
    if (model_.warm_up > 0) {
      const Gap past{time - model_.warm_up, time, 0, era_,
                     std::vector<double>(model_.channels.size())};
      parts_->stepper.cross(
          law_, past, [&](double) { law_.pulls.clear(), zakai.sampler.poller().spend(20'000); });
      zakai.layers.equip(law_.masses);
    }
    law_.log_scale = 0;
  }

  // Returns whether the filter goes on.
  bool observe(const Timeline& timeline, const Knot& knot, const Instant& before) {
    for (std::size_t r = 0; r < timeline.records.size(); ++r) {
      const Record& record = timeline.records[r];
      for (std::size_t row = knot.rows[r].first; row < knot.rows[r].last; ++row) {
        const double* values = record.row(row);
        if (r < first_channel()) {
          if (!relabel(values, record.width, before) && !recover({knot.time, 0, row})) return false;
          continue;
        }
        const GridChannel& channel = model_.channels[r - first_channel()];
        const auto is_missing = [](double value) { return value != value; };
        if (!channel.integrand && std::all_of(values, values + record.width, is_missing)) continue;
        const auto update = [&] {
          return parts_->update(law_, channel, knot.time, {values, values + record.width});
        };
        if (update()) continue;
        if (!recover({knot.time, int(r), row})) return false;
        if (!update() && channel.has_bins())
          parts_->zakai.layers.close(channel.first_integral, channel.integrand.outputs());
      }
    }
    return true;
  }

  // Takes a row of conditions on the labels. Returns whether they can be met.
  bool relabel(const double* row, int width, const Instant& at) {
    Zakai& zakai = parts_->zakai;
    zakai.labels.demand(row);
    const bool jumps = row[width - 1] != 0;
    if (jumps && !model_.rate) return false;
    for (bool crowded = false;;) {
      Law next = law_;
      zakai.lattice.widest = 0;
      try {
        zakai.relabel(next, at, jumps);
      } catch (const TooManyPoints& need) {
        zakai.coarsen(law_, law_.masses.level + need.levels);
        crowded = true;
        continue;
      }
      // A jump may land more narrowly than it started.
      if (jumps && !crowded &&
          zakai.lattice.can_refine(law_.masses, std::max(law_.masses.size(), next.masses.size()))) {
        zakai.refine(law_);
        continue;
      }
      if (next.masses.size() == 0) return false;
      law_ = std::move(next);
      Lattice::normalize(law_);
      return true;
    }
  }

  // Starts afresh, within the labels if it can. Returns whether the filter goes on.
  bool recover(const Impossible& found) {
    impossible_.push_back(found);
    if (!resets_) return false;
    draw_up(found.time, false);
    Masses restricted = law_.masses;
    parts_->zakai.labels.restrict(restricted);
    if (restricted.size() > 0) law_.masses = std::move(restricted);
    Lattice::normalize(law_);
    return true;
  }

  void write_intensities(const Timeline& timeline, const Instant& at, double* out) {
    for (std::size_t c = 0; c < model_.channels.size(); ++c) {
      const GridChannel& channel = model_.channels[c];
      if (!channel.has_intensity) continue;
      const int count = channel.label >= 0 ? channel.labels : channel.integrand.outputs();
      if (!timeline.watches(timeline.records[first_channel() + c], *time_)) {
        std::fill_n(out, count, 0.0);
      } else if (channel.label >= 0) {
        label_intensities(channel, at, out);
      } else {
        const auto rates = parts_->zakai.integrands[c](law_.masses, at);
        for (int k = 0; k < count; ++k)
          out[k] = std::max(0.0, (law_.masses.mass() * rates.col(k)).sum());
      }
      out += count;
    }
  }

  void label_intensities(const GridChannel& channel, const Instant& at, double* out) {
    for (Law law{law_.masses, 0, {}};;) {
      try {
        return parts_->summary.label_intensities(law.masses, at, channel, out);
      } catch (const TooManyPoints& need) {
        parts_->zakai.coarsen(law, law.masses.level + need.levels);
      }
    }
  }

  void keep_pulls() {
    std::move(law_.pulls.begin(), law_.pulls.end(), std::back_inserter(past_.pulls));
    law_.pulls.clear();
  }

  // The filter's law times the likelihood of the later data.
  void write_smoothed(const Report& report, Range rows, double time) {
    keep_pulls();
    past_.pulls.push_back(
        [this, &report, rows, time, law = Law{law_.masses, 0, {}}](Masses& later) {
          Law both = law;
          later.move_ends(both.masses.first, both.masses.end());
          both.masses.values.colwise() *= later.mass();
          Lattice::normalize(both);
          if (both.masses.size() > 1)
            parts_->diagnostics.roughness.note(parts_->zakai.roughness(both.masses), time);
          parts_->diagnostics.tail_gain.note(both.edges[0].tail_gain, time);
          parts_->summary.write(both.masses, time, task_.expected, report, rows.first);
          report.repeat(rows.first, rows.last);
        });
  }

  const GridTask& task_;
  const GridModel& model_;
  const bool resets_;
  Monitor& monitor_;
  std::optional<Parts> parts_;
  Law law_, past_;              // the latter has only pulls: all that the law has been through
  std::optional<double> time_;  // unset until the initial law is drawn up
  long long era_ = 1;
  std::vector<Impossible> impossible_;
};

}  // namespace jumpfilter
