// The Zakai equation between knots, by Strang's splitting into weight, flow and jumps.
#pragma once

#include "jumpfilter/grid/flow.hpp"
#include "jumpfilter/grid/jumps.hpp"
#include "jumpfilter/grid/layers.hpp"

namespace jumpfilter {

// The time between two knots.
struct Gap {
  double from = 0, to = 0;
  double margin = 0;  // as in `Steps`
  long long era = 0;
  std::vector<double> bins;  // by channel: 0 if it is not watching, else the width of its open bin
  double max_step = infinity;

  Instant at(double elapsed) const {
    return {std::max(from + margin, std::min(from + elapsed, to - margin)), era};
  }
};

class Zakai {
 public:
  Zakai(const GridModel& model, const GridSettings& settings, Monitor& monitor)
      : model(model),
        sampler(model, settings, monitor),
        lattice(sampler.lattice),
        labels(model, sampler),
        layers(model, settings.follows_jumps),
        flow(model, sampler),
        jumps(model, sampler, labels) {
    for (const GridChannel& channel : model.channels) {
      integrands.emplace_back(sampler, channel.integrand);
      has_events_ |= channel.running && channel.integrand;
    }
  }
  Zakai(const Zakai&) = delete;

  // Whether one step of any length has no error in time.
  bool is_exact(const Masses& law, const Gap& gap) {
    const auto steady = [](const CheckedFunction& f) {
      return f.timing != CheckedFunction::Timing::continuous;
    };
    if (!steady(model.flow) || !steady(model.rate) || !steady(model.jump.quantile)) return false;
    bool watched = false;
    for (std::size_t c = 0; c < model.channels.size(); ++c) {
      if (gap.bins[c] > 0 && !steady(model.channels[c].integrand)) return false;
      watched |= gap.bins[c] > 0;
    }
    if (!watched) return !model.flow || (model.rate ? commutes() : model.linear);
    if (model.flow || !model.rate || jumps.is_levy()) return false;
    // The jumps' series can take in the weight, but its length goes by the highest rate.
    const ArrayXd rates = losses(law, gap, 0) + jumps.rate(law, gap.at(0)).col(0);
    return (law.mass().abs() > 1e-10 * law.peak()).select(rates, 0).maxCoeff() <
           50 * (law.mass() * rates).sum() + 50 / (gap.to - gap.from);
  }

  // Leaves no nodes if no mass survives. The integrands count from their `typical` values.
  void step(Law& law, const Gap& gap, double elapsed, double duration, int level,
            const ArrayXd& typical, bool exact) {
    if (exact && !model.flow && model.rate && !jumps.is_levy()) {
      if (level > law.masses.level) coarsen(law, level);
      if (law.masses.size() > 0) jump_and_weigh(law, gap, duration, typical);
      return;
    }
    const bool between_flows = model.flow && model.rate && !commutes();
    const auto drift = [&](double from, double share) {
      flow(law, gap.at(elapsed + (from + share / 2) * duration), share * duration, level);
      lattice.confine(law);
    };
    weigh(law, gap, elapsed, duration / 2, typical);
    if (model.flow)
      drift(0, between_flows ? 0.5 : 1);
    else if (level > law.masses.level)
      coarsen(law, level);
    if (model.rate && law.masses.size() > 0)
      label_change(law, layers.groups > 1 ? law : Law{}, gap.at(elapsed + duration / 2), duration);
    if (law.masses.size() == 0) return;
    if (between_flows) drift(0.5, 0.5);
    weigh(law, gap, elapsed + duration, duration / 2, typical);
    lattice.confine(law);
  }

  ArrayXXd centred(const Masses& law, const Gap& gap, double elapsed, const ArrayXd& typical) {
    return binned(law, gap, elapsed).rowwise() - typical.transpose();
  }

  // (nodes, integrals); zero for the channels that are not watching.
  ArrayXXd binned(const Masses& law, const Gap& gap, double elapsed) {
    ArrayXXd values = ArrayXXd::Zero(law.size(), model.integrals);
    for (std::size_t c = 0; c < model.channels.size(); ++c) {
      const GridChannel& channel = model.channels[c];
      if (gap.bins[c] > 0 && channel.has_bins())
        values.middleCols(channel.first_integral, channel.integrand.outputs()) =
            integrands[c](law, gap.at(elapsed));
    }
    return values;
  }

  // The worst among the functions that a step reads.
  double function_roughness(const Masses& law, const Gap& gap, double elapsed) {
    const Instant at = gap.at(elapsed);
    double worst = model.flow ? flow.roughness(law, at) : 0;
    if (model.rate) worst = std::max(worst, jumps.roughness(law, at));
    for (std::size_t c = 0; c < model.channels.size(); ++c)
      if (gap.bins[c] > 0) worst = std::max(worst, integrands[c].roughness(law, at));
    return worst;
  }

  // Atoms and the borders of labels are never resolved, however smooth the masses look.
  double roughness(const Masses& law) const {
    return labels || model.has_atoms() ? 1 : jumpfilter::roughness(law.mass());
  }

  void refine(Law& law) {
    Masses& masses = law.masses;
    const ArrayXd whole = masses.mass();
    Masses atoms = take_atoms(masses, model.has_atoms());
    if (lattice.settings.smooths)
      law.pulls.push_back(
          [this, on = masses.outline(),
           smooth = ArrayXd((whole != 0).select(masses.mass() / whole, 0))](Masses& later) {
            Masses earlier = labels ? labels.pulled(later, on) : gathered(later, on);
            later.move_ends(2 * on.first, 2 * on.end());
            for (Index i = 0; i < on.size(); ++i)
              earlier.values(i, 0) =
                  smooth[i] * earlier.values(i, 0) + (1 - smooth[i]) * later.values(2 * i, 0);
            later = std::move(earlier);
          });
    const bool at_low = lattice.reaches_boundary(0, masses),
               at_high = lattice.reaches_boundary(1, masses);
    masses =
        labels ? labels.regridded(masses, true) : interpolated(std::move(masses), at_low, at_high);
    masses.add(1, atoms);
    masses.trim(0);
    lattice.keep_inside(law);
  }

  // For a law that need not be smooth at that level.
  void coarsen(Law& law, int level) {
    if (!labels) return flow.coarsen(law, level);
    while (law.masses.size() > 0 && law.masses.level < level) {
      if (lattice.settings.smooths)
        law.pulls.push_back([this, on = law.masses.outline()](Masses& later) {
          later = labels.pulled(std::move(later), on);
        });
      law.masses = labels.regridded(law.masses, false);
      law.masses.trim(0);
    }
  }

  void decimate(Law& law) {
    if (lattice.settings.smooths)
      law.pulls.push_back([](Masses& later) { later = interpolated(std::move(later)); });
    law.masses = decimated(law.masses);
    Lattice::normalize(law);
  }

  // At an observed jump, or where the conditions on the labels change without one.
  void relabel(Law& law, const Instant& at, bool has_jumped) {
    if (has_jumped) {
      if (lattice.settings.smooths)
        law.pulls.push_back([this, at, on = law.masses.outline(),
                             rates = ArrayXd(jumps.rate(law.masses, at).col(0))](Masses& later) {
          later = jumps.expect_landing(later, on, at);
          later.values *= rates;
        });
      law.masses = jumps.arrivals(law.masses, at);
      if (layers.groups > 1) law.masses.values.rightCols(layers.group) = 0;
    }
    lattice.note_factors(law, labels.allowed(law.masses));
    labels.restrict(law.masses);
    lattice.confine(law);
  }

  const GridModel& model;
  Sampler sampler;
  Lattice& lattice;
  Labels labels;
  Layers layers;
  GridFlow flow;
  Jumps jumps;
  std::vector<NodeCache> integrands;  // by channel

 private:
  bool commutes() const { return model.invariant && jumps.is_levy(); }

  // The total rate of the events that are watched for.
  ArrayXd losses(const Masses& law, const Gap& gap, double elapsed) {
    ArrayXd total = ArrayXd::Zero(law.size());
    for (std::size_t c = 0; c < model.channels.size(); ++c) {
      if (!(gap.bins[c] > 0 && model.channels[c].running)) continue;
      const auto rates = integrands[c](law, gap.at(elapsed));
      for (Index k = 0; k < rates.cols(); ++k) total += rates.col(k);
    }
    return total;
  }

  void weigh(Law& law, const Gap& gap, double elapsed, double duration, const ArrayXd& typical) {
    if (has_events_ && !lattice.reweigh(law, -duration * losses(law.masses, gap, elapsed)))
      throw ModelError("the rate of events overflows by t = " + to_text(gap.at(elapsed).time) +
                       "; check the rate function and its unit of time");
    if (model.integrals > 0)
      layers.integrate(law.masses, centred(law.masses, gap, elapsed, typical) * duration);
  }

  // `calm` is what the law becomes if nothing jumps, but for the chance of that.
  void label_change(Law& law, Law calm, const Instant& at, double duration,
                    const BetweenJumps* between_jumps = nullptr) {
    if (layers.groups > 1) law.masses.values = law.masses.values.leftCols(layers.group).eval();
    if (!jumps.evolve(law, at, duration, between_jumps) || layers.groups == 1) return;
    Masses& both = calm.masses;
    both.values.colwise() *=
        exps((calm.log_scale - law.log_scale - duration * jumps.rate(both, at).col(0)).min(700.0));
    both.move_ends(law.masses.first, law.masses.end());
    both.values.leftCols(layers.group) = law.masses.values;
    law.masses = std::move(both);
  }

  void jump_and_weigh(Law& law, const Gap& gap, double duration, const ArrayXd& typical) {
    const BetweenJumps between_jumps{[&](const Masses& term) { return losses(term, gap, 0); },
                                     [&](Masses& sum, const Masses& term, double tick) {
                                       if (model.integrals > 0)
                                         layers.gather(sum, term,
                                                       centred(term, gap, 0, typical) * tick);
                                     }};
    Law calm = layers.groups > 1 ? law : Law{};
    if (layers.groups > 1) weigh(calm, gap, 0, duration, typical);
    const ArrayXd gains =
        -duration * (losses(law.masses, gap, 0) + jumps.rate(law.masses, gap.at(0)).col(0));
    const double before = law.log_scale;
    label_change(law, std::move(calm), gap.at(0), duration, &between_jumps);
    Lattice::follow_edges(law, gains[0], gains[gains.size() - 1], law.log_scale - before);
  }

  bool has_events_ = false;
};

}  // namespace jumpfilter
