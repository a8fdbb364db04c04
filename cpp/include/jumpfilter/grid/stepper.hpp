// Chooses the steps in time and the lattice's level. Each step is taken whole and in two halves:
// their difference measures the error, and Richardson's extrapolation then removes most of it.
#pragma once

#include "jumpfilter/grid/zakai.hpp"
#include "jumpfilter/signal/steps.hpp"

namespace jumpfilter {

// The largest value of something, and when it was reached.
struct Worst {
  double value = 0, time = 0;
  void note(double found, double at) {
    if (found > value) value = found, time = at;
  }
};

struct GridDiagnostics {
  Index points = 1;  // the most that were used
  double longest_step = 0;
  double work = 0;  // as in `Poller`
  Worst roughness;
  Worst tail_gain;        // the log of the factor by which data has raised a tail
  Worst held_mass;        // see `Law::Edge`
  Worst step_error;       // as a multiple of the tolerance
  Worst bin_error;        // in the log of a bin's factor
  double bin_errors = 0;  // the root of the sum of their squares
};

class Stepper {
 public:
  Stepper(Zakai& zakai, GridDiagnostics& diagnostics)
      : zakai_(zakai),
        lattice_(zakai.lattice),
        settings_(zakai.lattice.settings),
        diagnostics_(diagnostics),
        noise_(zakai.sampler, zakai.model.bin_noise) {}

  // Returns whether any mass is left.
  bool cross(Law& law, const Gap& gap, const std::function<void(double)>& reached) {
    const double length = gap.to - gap.from;
    const bool exact = zakai_.is_exact(law.masses, gap), adapts = exact || !settings_.fixed_steps;
    const double fixed = length / double(Steps(gap.from, gap.to, settings_.max_step).count());
    double whole = length;  // an exact step is cut only if the lattice cannot keep up
    const double work_before = adapts ? zakai_.sampler.poller().total() : infinity;
    double& next = exact ? whole : wanted_;
    for (double elapsed = 0; length - elapsed > 1e-9 * std::min(length, last_duration_);) {
      double wanted = exact    ? next
                      : adapts ? std::min({next, settings_.max_step, gap.max_step})
                               : fixed;
      if (adapts && !exact && zakai_.model.flow)
        wanted =
            std::min(wanted, zakai_.flow.longest_step(law.masses, gap.at(elapsed), length / 500.3));
      if (adapts && (wanted < 1e-14 * length || (++tries_ > 200'000 && wanted < 1e-8 * length)))
        throw ModelError("the model changes so fast near t = " + to_text(gap.at(elapsed).time) +
                         " that the grid needs steps of " + to_text(wanted) +
                         "; check whether the signal explodes, and the unit of time of its rates");
      diagnostics_.work = zakai_.sampler.poller().total();
      if (diagnostics_.work - work_before > settings_.most_work)
        throw ModelError("the grid has spent its budget of work in the one gap that ends at t = " +
                         to_text(gap.to) + ", where it needs " +
                         to_text(double(law.masses.size())) + " points and steps of " +
                         to_text(wanted) +
                         "; use jf.Particles(), or pass points and a max_step of your own");
      const double duration = std::min(wanted, length - elapsed);
      Trial trial = attempt(law, gap, elapsed, duration, exact, adapts);
      if (adapts) {
        // The next step is a continuous function of this one, and so of the parameters.
        const double fit = duration * std::max(0.1, 0.75 / std::cbrt(trial.error + 1e-12));
        next = trial.error > 1 ? fit
                               : std::min(std::max(fit, wanted - duration), wanted + 2 * duration);
        if (trial.error > 1) continue;
      }
      law = std::move(trial.law);
      if (law.masses.size() == 0) return false;
      elapsed += last_duration_ = duration;
      // What was dropped is drawn in as well, to where the data no longer favours it.
      const double pull =
          zakai_.model.flow ? zakai_.flow.contraction(law.masses, gap.at(elapsed)) : 0;
      for (Law::Edge& edge : law.edges) edge.tail_gain *= std::exp(-pull * duration);
      settle(law, trial, gap.from + elapsed);
      if (!exact) diagnostics_.longest_step = std::max(diagnostics_.longest_step, duration);
      reached(gap.from + elapsed);
    }
    tries_ = 0;
    return true;
  }

  void transfer(Archive& archive) { archive(wanted_, last_duration_, rough_functions_); }

 private:
  struct Trial {
    Law law;
    double error = 0, roughness = 0;  // as multiples of what is allowed
    ArrayXd offsets, limits;          // see `Layers::note`
  };

  // On as coarse a lattice as resolves the result, or as fine a one as there is room for.
  Trial attempt(Law source, const Gap& gap, double elapsed, double duration, bool exact,
                bool adapts) {
    const GridModel& model = zakai_.model;
    int level = source.masses.level;
    const bool is_point = source.masses.size() == 1;
    if (model.diffuses && !settings_.fixed_lattice() &&
        (is_point || !(settings_.fill || rough_functions_))) {
      const double spread =
          zakai_.flow.least_spread(source.masses, gap.at(elapsed + duration / 2), duration);
      const int enough = lattice_.level_within(spread * 9 / settings_.depth);
      if (spread > 0) level = std::max(enough, is_point ? lattice_.finest(source.masses) : level);
    }
    for (bool crowded = false;;) {
      while (level < source.masses.level &&
             lattice_.can_refine(source.masses, source.masses.size()))
        zakai_.refine(source);
      lattice_.widest = 0;
      zakai_.sampler.poller().spend(20'000 + 100 * source.masses.values.size());
      Trial trial;
      try {
        trial = extrapolate(source, gap, elapsed, duration, level, exact);
      } catch (const TooManyPoints& need) {
        level += need.levels, crowded = true;
        continue;
      }
      const Masses& result = trial.law.masses;
      if (result.size() == 0 || (is_point && result.size() == 1 && !zakai_.labels) ||
          (adapts && trial.error > 1))
        return trial;
      const double functions = zakai_.function_roughness(result, gap, elapsed + duration);
      trial.roughness = std::max(zakai_.roughness(result), functions) / lattice_.smooth;
      rough_functions_ = functions > lattice_.smooth / 400;
      // Extrapolation gains little where a function has a kink.
      if (functions > lattice_.smooth) trial.error *= 10;
      if (!(trial.roughness > 1 || settings_.fill) || crowded) return trial;
      const bool can_follow = level > source.masses.level ||
                              lattice_.can_refine(source.masses, source.masses.size()) ||
                              (model.flow && exact);
      if (can_follow && lattice_.can_refine(result, lattice_.widest)) {
        --level;
        continue;
      }
      // The law has narrowed faster than the lattice could follow.
      if (adapts && trial.roughness > 1 && lattice_.can_refine(result, 4 * result.size()) &&
          4 * result.size() < source.masses.size())
        trial.error = std::max(trial.error, 8.0);
      return trial;
    }
  }

  Trial extrapolate(const Law& source, const Gap& gap, double elapsed, double duration, int level,
                    bool exact) {
    Trial trial;
    ArrayXd typical;
    if (zakai_.model.integrals > 0) {
      const ArrayXXd values = zakai_.binned(source.masses, gap, elapsed);
      typical = (values.colwise() * source.masses.mass()).colwise().sum();
    }
    Law& halves = trial.law = source;
    if (exact) {
      zakai_.step(halves, gap, elapsed, duration, level, typical, exact);
    } else {
      halves.pulls.clear();
      Law whole = halves;
      zakai_.step(whole, gap, elapsed, duration, level, typical, exact);
      for (double start : {elapsed, elapsed + duration / 2})
        if (halves.masses.size() > 0)
          zakai_.step(halves, gap, start, duration / 2, level, typical, exact);
      if (whole.masses.size() == 0 || halves.masses.size() == 0) return trial;
      Lattice::normalize(whole), Lattice::normalize(halves);
      trial.error = difference(source.masses, whole, halves, gap, elapsed) / settings_.tolerance;
      if (settings_.smooths)
        note_both(
            source, whole, halves,
            !are_apart(whole.masses, halves.masses) && trial.error * settings_.tolerance < 0.5);
      if (are_apart(whole.masses, halves.masses)) {
        trial.error *= 10;
      } else if (trial.error * settings_.tolerance < 0.5) {  // the error's leading term rules
        halves.masses.values *= 4.0 / 3;
        halves.masses.add(-1.0 / 3, whole.masses);
        halves.log_scale += (halves.log_scale - whole.log_scale) / 3;
      }
      lattice_.confine(halves);
    }
    if (halves.masses.size() == 0) return trial;
    Lattice::normalize(halves);
    if (zakai_.model.integrals > 0) {
      const auto largest = [&](const Masses& law, double when) -> ArrayXd {
        return zakai_.centred(law, gap, when, typical).abs().colwise().maxCoeff();
      };
      trial.offsets = typical * duration;
      trial.limits =
          2 * duration *
          largest(source.masses, elapsed).max(largest(halves.masses, elapsed + duration));
    }
    return trial;
  }

  // The pulls of the two ways go to `halves`, as one that follows those of the source.
  static void note_both(const Law& source, const Law& whole, Law& halves, bool extrapolates) {
    const auto way = [before = source.masses](const Law& after, const Masses& later) {
      Masses earlier = later;
      after.pull(earlier);
      earlier.values *= inner(later, after.masses) / inner(earlier, before);
      return earlier;
    };
    Pull both = [=](Masses& later) {
      Masses earlier = way(halves, later);
      if (extrapolates) earlier.add(-0.25, way(whole, later));
      later = std::move(earlier);
    };
    halves.pulls = source.pulls;
    halves.pulls.push_back(std::move(both));
  }

  // Whether the drift has taken an atom to different nodes, where extrapolation would be unstable.
  bool are_apart(const Masses& a, const Masses& b) const {
    if (!zakai_.model.flow || zakai_.model.linear) return false;
    Masses gap = a;
    gap.add(-1, b);
    const double shift =
        (gap.mass() * ArrayXd::LinSpaced(gap.size(), 0, double(gap.size() - 1))).sum();
    return gap.mass().abs().sum() > 0.1 && std::abs(shift) > 0.2;
  }

  // In the likelihood, and in the moments of the state and the integrals, each on its own scale.
  double difference(const Masses& source, const Law& whole, const Law& halves, const Gap& gap,
                    double elapsed) {
    const Masses &a = whole.masses, &b = halves.masses;
    const auto compare = [](double mean, double other, double variance, double rough,
                            double scale) {
      return std::abs(mean - other) / std::sqrt(scale) + std::abs(variance - rough) / (2 * scale);
    };
    const auto [mean, variance] = moments_of(b);
    const auto [rough_mean, rough_variance] = moments_of(a);
    // A law with no spread is followed to a share of the way that it moves.
    const double moved =
        1e-2 * (mean - std::ldexp(moments_of(source).first, source.level - b.level));
    double error = std::abs(halves.log_scale - whole.log_scale) +
                   compare(mean, rough_mean, variance, rough_variance,
                           std::abs(variance) + moved * moved + 0.1);
    const GridModel& model = zakai_.model;
    // The moments of a square-root process are exact long before its shape is.
    if (model.diffuses && !model.linear) error = std::max(error, shape_difference(a, b));
    if (model.integrals == 0) return error;
    const ArrayXd fine = b.values.colwise().sum(), rough = a.values.colwise().sum();
    const NodeValues& noise = noise_.over(b.level, b.first, b.end(), gap.at(elapsed));
    for (std::size_t c = 0; c < model.channels.size(); ++c) {
      const GridChannel& channel = model.channels[c];
      for (int k = 0; gap.bins[c] > 0 && channel.has_bins() && k < channel.integrand.outputs();
           ++k) {
        const Index j = 1 + channel.first_integral + k, square = j + model.integrals;
        const double spread = fine[square] - fine[j] * fine[j];
        const double blur = (b.mass() * noise.on(b).col(j - 1)).abs().sum() * gap.bins[c];
        error += compare(fine[j], rough[j], spread, rough[square] - rough[j] * rough[j],
                         std::abs(spread) + blur + 1e-300);
      }
    }
    return error;
  }

  void settle(Law& law, const Trial& trial, double time) {
    if (trial.offsets.size() > 0) zakai_.layers.note(trial.offsets, trial.limits);
    diagnostics_.points = std::max(diagnostics_.points, law.masses.size());
    diagnostics_.roughness.note(trial.roughness * lattice_.smooth, time);
    diagnostics_.step_error.note(trial.error, time);
    diagnostics_.tail_gain.note(std::max(law.edges[0].tail_gain, law.edges[1].tail_gain), time);
    // Each level multiplies the roughness by 256.
    if (0 < trial.roughness && trial.roughness < 2.5e-3 && !settings_.fill &&
        law.masses.size() > 32) {
      zakai_.decimate(law);
    }
  }

  Zakai& zakai_;
  Lattice& lattice_;
  const GridSettings& settings_;
  GridDiagnostics& diagnostics_;
  NodeCache noise_;
  double wanted_ = infinity, last_duration_ = infinity;
  long long tries_ = 0;           // in this gap
  bool rough_functions_ = false;  // they, and not the law, may be what needs the present level
};

}  // namespace jumpfilter
