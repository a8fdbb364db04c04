// Bayes' rule at a datum. The lattice closes in on the product until that is resolved.
#pragma once

#include "jumpfilter/grid/stepper.hpp"

namespace jumpfilter {

class Updater {
 public:
  Updater(Zakai& zakai, GridDiagnostics& diagnostics)
      : zakai_(zakai), lattice_(zakai.lattice), layers_(zakai.layers), diagnostics_(diagnostics) {}

  // Returns whether the datum is possible. If not, the law is as it was.
  bool operator()(Law& law, const GridChannel& channel, double time, std::vector<double> row) {
    Law closer = law;
    Masses& prior = closer.masses;
    const double prior_peak = prior.peak();
    const bool is_point = prior.size() == 1;
    double edge_gains[2] = {};
    for (int round = 0;; ++round) {
      Product product = multiply(prior, channel, time, row);
      if (round == 0) gains_of_the_dropped(prior, channel, time, row, product.gains, edge_gains);
      const bool possible = product.log_scale > -infinity;
      const double rough = is_point   ? 0
                           : possible ? zakai_.roughness(product.masses) / lattice_.smooth
                                      : 2;
      if (rough > 1 && round < 60) {
        Masses near = prior;
        if (possible) crop(near, product.gains);
        if (lattice_.can_refine(near, near.size())) {
          prior = std::move(near);
          zakai_.refine(closer);
          continue;
        }
      }
      if (!possible) return false;

      Index mode;
      product.masses.mass().maxCoeff(&mode);
      const double depth =
          std::log(prior_peak / std::abs(prior.values(mode, 0))) - round * std::log(2);
      const double before = law.log_scale;
      law.masses = std::move(product.masses);
      law.pulls = std::move(closer.pulls);
      if (lattice_.settings.smooths)
        lattice_.note_factors(law, exps((product.gains - product.log_scale).min(0.0)));
      law.log_scale += product.log_scale;
      Lattice::normalize(law);
      Lattice::follow_edges(law, edge_gains[0], edge_gains[1], law.log_scale - before);
      law.masses.trim(lattice_.floor * law.masses.peak());
      if (channel.has_bins()) layers_.close(channel.first_integral, channel.integrand.outputs());
      if (channel.has_bins() && !lattice_.settings.follows_jumps) layers_.declare_calm(law.masses);
      diagnostics_.points = std::max(diagnostics_.points, prior.size());
      diagnostics_.roughness.note(rough * lattice_.smooth, time);
      diagnostics_.tail_gain.note(
          std::max({law.edges[0].tail_gain, law.edges[1].tail_gain, depth + 5}), time);
      diagnostics_.bin_error.note(product.bin_error, time);
      diagnostics_.bin_errors = std::hypot(diagnostics_.bin_errors, product.bin_error);
      return true;
    }
  }

 private:
  struct Product {
    Masses masses;
    double log_scale = -infinity, bin_error = 0;
    ArrayXd gains;  // the log of the factor at each node
  };

  Product multiply(const Masses& prior, const GridChannel& channel, double time,
                   const std::vector<double>& row) {
    // Calm paths and the others have different integrals.
    std::vector<Masses> parts{prior};
    if (channel.has_bins() && layers_.groups > 1) {
      parts.push_back({prior.level, prior.first, prior.values.rightCols(layers_.group)});
      parts[0].values = prior.values.leftCols(layers_.group) - parts[1].values;
    }
    Product product;
    std::vector<NodeValues> by_level;
    for (const Masses& part : parts) {
      const Extras extras{channel.has_bins() ? layers_.conditional(part.values) : ArrayXXd(), row};
      by_level.push_back(zakai_.sampler.sample(channel.factor, Sampler::Kind::logarithm, time,
                                               prior.level, prior.first, prior.size(), extras));
      zakai_.sampler.vouch(by_level.back(), channel.factor, time, prior, extras);
      const ArrayXd gains = by_level.back().values.col(0);
      product.gains = product.gains.size() ? product.gains.max(gains).eval() : gains;
      product.log_scale =
          std::max(product.log_scale, (part.mass() != 0).select(gains, -infinity).maxCoeff());
    }
    if (product.log_scale == -infinity) return product;

    double errors = 0;
    for (std::size_t p = 0; p < parts.size(); ++p) {
      const ArrayXXd& found = by_level[p].values;
      const ArrayXd factors = exps((found.col(0) - product.log_scale).min(0.0));
      if (!channel.has_bins()) {
        parts[p].values.colwise() *= factors;
        continue;
      }
      const ArrayXd mass = parts[p].mass() * factors;
      errors += (mass * found.col(1)).sum();
      parts[p].values = layers_
                            .unconditional(found.rightCols(layers_.group - 1),
                                           channel.first_integral, channel.integrand.outputs())
                            .colwise() *
                        mass;
    }
    product.masses = std::move(parts[0]);
    if (parts.size() > 1) {
      ArrayXXd both(prior.size(), prior.layers());
      both << product.masses.values + parts[1].values, parts[1].values;
      product.masses.values = std::move(both);
    }
    product.bin_error = std::abs(errors) / product.masses.mass().abs().sum();
    return product;
  }

  // The most that the datum favours any state that was dropped, below the law and above it.
  void gains_of_the_dropped(const Masses& prior, const GridChannel& channel, double time,
                            const std::vector<double>& row, const ArrayXd& gains, double* most) {
    most[0] = gains[0], most[1] = gains[prior.size() - 1];
    // An event may favour far states without limit, but the silence before it has ruled them out.
    if (channel.integrand) return;
    if (!zakai_.labels && !zakai_.model.has_atoms())
      most[0] = std::max(most[0], (prior.mass().abs() <= lattice_.floor * prior.peak())
                                      .select(gains, -infinity)
                                      .maxCoeff());
    for (int side = 0; side < 2; ++side) {
      if (lattice_.reaches_boundary(side, prior)) {
        most[side] = -infinity;
        continue;
      }
      const double edge = double(side ? prior.end() - 1 : prior.first);
      // In the logarithm of the distance; each round closes in on the best of the last.
      for (double low = 0, high = 24 + std::max(-prior.level, 0) * std::log(2);
           high - low > 1e-4;) {
        const ArrayXd powers = ArrayXd::LinSpaced(16, low, high);
        const ArrayXd places = lattice_.place(prior.level, edge) +
                               (side ? 1 : -1) * lattice_.spacing(prior.level) * exps(powers);
        const ArrayXXd found =
            zakai_.sampler(*channel.factor.lenient, time, lattice_.states(places), {{}, row});
        Index best;
        const double gain = (found.col(1) == 1).select(found.col(0), -infinity).maxCoeff(&best);
        if (!(gain > most[side]) && low == 0) break;
        most[side] = std::max(most[side], gain);
        low = std::max(powers[std::max<Index>(best - 1, 0)], 1e-9),
        high = powers[std::min<Index>(best + 1, 15)];
      }
    }
  }

  // To where the product may matter. A peak between two nodes shows only by its curvature.
  void crop(Masses& prior, const ArrayXd& gains) const {
    const Index n = prior.size();
    const ArrayXd heights = (prior.mass() != 0).select(logs(prior.mass()) + gains, -infinity);
    const double least = heights.maxCoeff() - lattice_.settings.depth;
    Index low = n, high = 0;
    for (Index i = 0; i < n; ++i) {
      const double left = heights[std::max<Index>(i - 1, 0)],
                   right = heights[std::min(i + 1, n - 1)];
      const bool is_peak =
          heights[i] >= std::max(left, right) && std::isfinite(gains[i]) && prior.values(i, 0) != 0;
      const double bend = 0 < i && i + 1 < n ? 2 * gains[i] - gains[i - 1] - gains[i + 1] : 0;
      if (heights[i] + (is_peak ? std::max(bend, 0.0) : 0) >= least)
        low = std::min(low, i), high = i;
    }
    if (low > high) return;
    // The margin keeps the cut out of the interpolation's reach.
    prior.move_ends(prior.first + std::max<Index>(low - 8, 0), prior.first + std::min(high + 9, n));
  }

  Zakai& zakai_;
  Lattice& lattice_;
  Layers& layers_;
  GridDiagnostics& diagnostics_;
};

}  // namespace jumpfilter
