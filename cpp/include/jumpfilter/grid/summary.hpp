// What is reported of a law on the lattice.
#pragma once

#include <numeric>

#include "jumpfilter/grid/zakai.hpp"
#include "jumpfilter/run/report.hpp"

namespace jumpfilter {

// A distribution function that is linear within each cell and steps at each atom.
class Cumulative {
 public:
  Cumulative(const Masses& law, const Lattice& lattice, bool has_atoms) {
    Masses cells = law;
    const Masses atoms = take_atoms(cells, has_atoms);
    double sum = 0;
    const auto reach = [&](double node, double mass) {
      places_.push_back(lattice.place(law.level, double(law.first) + node));
      sums_.push_back(std::max(sum += mass, sums_.empty() ? 0 : sums_.back()));
    };
    reach(-0.5, 0);
    for (Index i = 0; i < law.size(); ++i) {
      reach(double(i), cells.values(i, 0) / 2);
      reach(double(i), atoms.values(2 * i, 0));
      reach(double(i) + 0.5, cells.values(i, 0) / 2);
    }
    for (double& own : sums_) own = std::min(own / sum, 1.0);
  }

  double quantile(double level) const {
    return interpolate(sums_, places_, std::clamp(level, 1e-14, 1 - 1e-14));
  }
  double below(double place) const { return interpolate(places_, sums_, place); }

 private:
  static double interpolate(const std::vector<double>& from, const std::vector<double>& to,
                            double at) {
    const std::size_t next = std::lower_bound(from.begin(), from.end(), at) - from.begin();
    if (next == 0 || next == from.size()) return next ? to.back() : to.front();
    const double share = (from[next] - at) / (from[next] - from[next - 1]);
    return to[next] - share * (to[next] - to[next - 1]);
  }

  std::vector<double> places_, sums_;
};

class GridSummary {
 public:
  explicit GridSummary(Zakai& zakai) : zakai_(zakai), lattice_(zakai.lattice) {}

  void write(const Masses& law, double time, const CheckedFunction& expected, const Report& report,
             std::size_t row) {
    const ArrayXd states = lattice_.states(law);
    const double mean = *report.mean[row] = (law.mass() * states).sum();
    *report.cov[row] = std::max(0.0, (law.mass() * (states - mean).square()).sum());
    if (report.jump_prob.width > 0)
      *report.jump_prob[row] = std::clamp(1 - law.values.col(zakai_.layers.group).sum(), 0.0, 1.0);
    if (expected) expect(law, time, expected, report.expect[row]);
    if (report.levels.empty() && report.density.width == 0) return;
    const Cumulative cumulative(detailed(law), lattice_, zakai_.model.has_atoms());
    for (std::size_t q = 0; q < report.levels.size(); ++q)
      report.quantiles[row][q] = lattice_.state(cumulative.quantile(report.levels[q]));
    if (const std::size_t cells = report.density.width / 2)
      tabulate(cumulative, cells, report.density[row], report.density[row] + cells);
  }

  // The mean rate of jumps into each label of one channel from its other labels.
  void label_intensities(const Masses& law, const Instant& at, const GridChannel& channel,
                         double* out) {
    std::fill_n(out, channel.labels, 0.0);
    const ArrayXd own = zakai_.labels.of(law).col(channel.label);
    for (int label = 0; label <= channel.labels && zakai_.model.rate; ++label) {
      const Masses landed =
          zakai_.jumps.arrivals({law.level, law.first, (own == label).select(law.mass(), 0)}, at);
      if (landed.size() == 0) continue;
      const auto labels = zakai_.labels.of(landed).col(channel.label);
      for (Index i = 0; i < landed.size(); ++i)
        if (labels[i] != label && labels[i] < channel.labels)
          out[int(labels[i])] += landed.values(i, 0);
    }
  }

 private:
  Masses detailed(const Masses& law) {
    Law copy{{law.level, law.first, law.mass()}, 0, {}};
    Masses& fine = copy.masses;
    while (1 < fine.size() && fine.size() < 1500 && fine.level > lattice_.finest(fine) - 4 &&
           fine.level > law.level - 5)
      zakai_.refine(copy);
    fine.values /= fine.mass().sum();
    return fine;
  }

  void expect(const Masses& law, double time, const CheckedFunction& function, double* out) {
    const auto resolves = [&](const Masses& on) {
      const NodeValues node_values = zakai_.sampler.sample(function, Sampler::Kind::smooth, time,
                                                           on.level, on.first, on.size());
      zakai_.sampler.vouch(node_values, function, time, on);
      double worst = 0;
      for (Index k = 0; k < node_values.layers(); ++k) {
        const ArrayXd terms = on.mass() * node_values.values.col(k);
        out[k] = terms.sum();
        worst = std::max(worst, roughness(terms));
      }
      return worst < 1e-5;
    };
    if (!resolves(law)) resolves(detailed(law));
  }

  // The middles of equal cells that cover nearly all the mass, and the mean density in each.
  void tabulate(const Cumulative& cumulative, std::size_t cells, double* states, double* density) {
    const double low = cumulative.quantile(1e-6), high = cumulative.quantile(1 - 1e-6);
    const double width =
        std::max((high - low) / double(cells - 1), 1e-9 * (low == 0 ? 1 : std::abs(low)));
    const double start = (low + high - double(cells) * width) / 2;
    for (std::size_t i = 0; i < cells; ++i) {
      const double left = start + double(i) * width, right = start + double(i + 1) * width;
      states[i] = lattice_.state(left + width / 2);
      density[i] = (cumulative.below(right) - cumulative.below(left)) /
                   (lattice_.state(right) - lattice_.state(left));
    }
  }

  Zakai& zakai_;
  Lattice& lattice_;
};

}  // namespace jumpfilter
