// The lattice under noise-free observation. A node stands for a cell of one label, so the edge
// between two labels lies at their border and not half way, and no mass crosses it by regridding.
#pragma once

#include "jumpfilter/grid/regrid.hpp"
#include "jumpfilter/grid/sampler.hpp"

namespace jumpfilter {

class Labels {
 public:
  static constexpr int any = -1;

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

  // 1 for the nodes that meet the conditions, else 0.
  ArrayXd allowed(const Masses& on) {
    ArrayXd met = ArrayXd::Ones(on.size());
    if (!function_ || on.size() == 0) return met;
    const auto labels = profile_.over(on.level, on.first, on.end(), {}).on(on);
    for (Index k = 0; k < labels.cols(); ++k) {
      const double wanted = conditions_[k];
      if (wanted >= 0) met = (labels.col(k) == wanted).select(met, 0);
      if (wanted < any) met = (labels.col(k) != any - 1 - wanted).select(met, 0);
    }
    return met;
  }

  void restrict(Masses& law) {
    if (!function_) return;
    law.values.colwise() *= allowed(law);
    law.trim(0);
  }

  // Given the upper edges of the cells from `first` on.
  void move_edges(int level, Index first, ArrayXd& edges) {
    const NodeValues& node_values = profile_.over(level, first, first + edges.size() + 1, {});
    for (Index i = 0; i < edges.size(); ++i)
      if (!alike(node_values, first + i, first + i + 1)) edges[i] = border(level, first + i);
  }

  // Calls use(node, share) for where a node's mass goes on the next finer level, or the coarser.
  // A label that no coarser node has loses its mass.
  template <class Use>
  void regrid(int level, Index node, bool finer, Use use) {
    if (finer) {
      const NodeValues& node_values = profile_.over(level - 1, 2 * node - 1, 2 * node + 2, {});
      for (Index to : {2 * node - 1, 2 * node, 2 * node, 2 * node + 1})
        use(alike(node_values, 2 * node, to) ? to : 2 * node, 0.25);
      return;
    }
    const NodeValues& node_values = profile_.over(level, node - 1, node + 2, {});
    const Index below = half_down(node), above = half_down(node + 1);
    const bool down = alike(node_values, node, 2 * below), up = alike(node_values, node, 2 * above);
    if (down || up) use(down ? below : above, 0.5), use(up ? above : below, 0.5);
  }

  Masses regridded(const Masses& law, bool finer) {
    Masses out = frame(law, finer, law.layers());
    for (Index i = 0; i < law.size(); ++i)
      regrid(law.level, law.first + i, finer, [&](Index to, double share) {
        out.values.row(to - out.first) += share * law.values.row(i);
      });
    return out;
  }

  // The transpose of that.
  Masses pulled(Masses later, const Masses& on) {
    const bool finer = later.level < on.level;
    const Masses reached = frame(on, finer, 0);
    later.move_ends(reached.first, reached.end());
    Masses out = Masses::zeros(on.level, on.first, on.size(), 1);
    for (Index i = 0; i < on.size(); ++i)
      regrid(on.level, on.first + i, finer, [&](Index to, double share) {
        out.values(i, 0) += share * later.values(to - later.first, 0);
      });
    return out;
  }

 private:
  // Zeros on the nodes that regridding reaches. The labels are sampled for all of them at once.
  Masses frame(const Masses& on, bool finer, Index layers) {
    const Index first = finer ? 2 * on.first - 1 : half_down(on.first),
                end = finer ? 2 * on.end() : half_down(on.end()) + 1;
    finer ? profile_.over(on.level - 1, first, end, {})
          : profile_.over(on.level, on.first - 1, on.end() + 1, {});
    return Masses::zeros(on.level + (finer ? -1 : 1), first, end - first, layers);
  }

  static bool alike(const NodeValues& node_values, Index a, Index b) {
    return (node_values.values.row(a - node_values.first) ==
            node_values.values.row(b - node_values.first))
        .all();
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

  const CheckedFunction& function_;
  Sampler& sampler_;
  NodeCache profile_;
  std::vector<double> conditions_;
  std::map<std::pair<int, Index>, double> borders_;
};

}  // namespace jumpfilter
