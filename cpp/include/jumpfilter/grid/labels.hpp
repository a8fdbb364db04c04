// The lattice under noise-free observation. A node stands for a cell of one label, so the edge
// between two labels lies at their border and not half way, and no mass crosses it by regridding.
#pragma once

#include "jumpfilter/grid/regrid.hpp"
#include "jumpfilter/grid/sampler.hpp"

namespace jumpfilter {

class Labels {
 public:
  Labels(const GridModel& model, Sampler& sampler)
      : function_(model.labels),
        sampler_(sampler),
        profile_(sampler, model.labels, Sampler::Kind::exact),
        conditions_(model.labels.outputs(), any) {}

  explicit operator bool() const { return bool(function_); }

  // One for each channel: the place of a label, `any`, or `any - 1 - place` for any other label.
  void demand(const double* conditions) {
    std::copy_n(conditions, conditions_.size(), conditions_.begin());
  }

  // (nodes, channels)
  auto of(const Masses& law) { return profile_(law, {}); }

  // Takes away the mass that does not meet the conditions.
  void restrict(Masses& law) {
    if (!function_ || law.size() == 0) return;
    const auto labels = of(law);
    for (Index k = 0; k < labels.cols(); ++k) {
      const double wanted = conditions_[k];
      for (Index i = 0; i < law.size() && wanted != any; ++i)
        if (wanted >= 0 ? labels(i, k) != wanted : labels(i, k) == any - 1 - wanted)
          law.values.row(i) = 0;
    }
    law.trim(0);
  }

  // Given the upper edges of the cells from `first` on.
  void move_edges(int level, Index first, ArrayXd& edges) {
    const Sheet& sheet = profile_.over(level, first, first + edges.size() + 1, {});
    for (Index i = 0; i < edges.size(); ++i)
      if (!alike(sheet, first + i, first + i + 1)) edges[i] = border(level, first + i);
  }

  Masses refined(Masses law, bool has_atoms) {
    Masses fine = take_atoms(law, has_atoms);
    fine.move_ends(fine.first - 1, fine.end() + 1);
    const Sheet& sheet = profile_.over(fine.level, fine.first, fine.end(), {});
    for (Index i = 0; i < law.size(); ++i) {
      const Index node = 2 * (law.first + i);
      for (Index to : {node - 1, node, node, node + 1})
        fine.values.row((alike(sheet, node, to) ? to : node) - fine.first) += law.values.row(i) / 4;
    }
    fine.trim(0);
    return fine;
  }

  // A label that no coarser node has loses its mass.
  Masses coarsened(const Masses& law) {
    const Index first = half_down(law.first), end = half_down(law.end()) + 1;
    Masses coarse = Masses::zeros(law.level + 1, first, end - first, law.layers());
    const Sheet& sheet = profile_.over(law.level, law.first - 1, law.end() + 1, {});
    for (Index node = law.first; node < law.end(); ++node) {
      const Index below = half_down(node), above = half_down(node + 1);
      const bool down = alike(sheet, node, 2 * below), up = alike(sheet, node, 2 * above);
      if (!down && !up) continue;
      for (Index to : {down ? below : above, up ? above : below})
        coarse.values.row(to - first) += law.values.row(node - law.first) / 2;
    }
    coarse.trim(0);
    return coarse;
  }

 private:
  static constexpr double any = -1;

  static bool alike(const Sheet& sheet, Index a, Index b) {
    return (sheet.values.row(a - sheet.first) == sheet.values.row(b - sheet.first)).all();
  }

  // The last place above the node that still has its labels.
  double border(int level, Index node) {
    const auto [known, is_new] = borders_.try_emplace({level, node});
    if (!is_new) return known->second;
    const Lattice& lattice = sampler_.lattice;
    double low = lattice.place(level, double(node)), high = lattice.place(level, double(node + 1));
    const auto labels_at = [&](double place) {
      return sampler_(*function_.lenient, 0, ArrayXd::Constant(1, lattice.state(place)));
    };
    const ArrayXXd own = labels_at(low);
    for (int round = 0; round < 44; ++round) {
      const double middle = low + (high - low) / 2;
      ((labels_at(middle) == own).all() ? low : high) = middle;
    }
    return known->second = low;
  }

  const Guarded& function_;
  Sampler& sampler_;
  Profile profile_;
  std::vector<double> conditions_;
  std::map<std::pair<int, Index>, double> borders_;
};

}  // namespace jumpfilter
