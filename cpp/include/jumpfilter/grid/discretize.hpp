// Puts a law on the lattice by its distribution function, so that atoms, jumps in the density and
// laws narrower than a cell all keep their mass and their moments.
#pragma once

#include "jumpfilter/grid/labels.hpp"
#include "jumpfilter/grid/stencil.hpp"

namespace jumpfilter {

// Where a law lies.
struct KeyQuantiles {
  double low, lower, upper, high;  // the cuts of its tails, and its quantiles 0.01 and 0.99

  // What `GridLaw::quantile` takes for each.
  static std::array<std::vector<double>, 4> levels(const Lattice& lattice) {
    const double tail = lattice.floor;
    return {{{tail, 1 - tail}, {0.01, 0.99}, {0.99, 0.01}, {1 - tail, tail}}};
  }

  // A heavy tail is cut short, or no lattice could span it. An atom may lie anywhere.
  KeyQuantiles cut(const GridLaw& law, const Lattice& lattice) const {
    const double reach = std::pow(lattice.settings.depth / 9, 2) * (upper - lower + law.discrete);
    const double kept = law.discrete ? 1e300 : reach;
    return {lower - low <= kept ? std::min(low, lower) : lower - reach, lower, upper,
            high - upper <= kept ? std::max(high, upper) : upper + reach};
  }
};

class Discretizer {
 public:
  Discretizer(Sampler& sampler, Labels& labels) : sampler_(sampler), labels_(labels) {}

  // The law given a state. With `as_offsets`, a relative law is not added to that state's place.
  Masses operator()(const GridLaw& law, const KeyQuantiles& marks, double time, double place,
                    int level, bool as_offsets = false) {
    const Lattice& lattice = sampler_.lattice;
    const double spacing = lattice.spacing(level), state = lattice.state(place);
    // The value of the law that falls on node 0.
    const double zero = as_offsets ? 0 : lattice.origin - (law.relative ? place : 0);
    const double low = (marks.low - zero) / spacing;
    const double high = (marks.high - zero) / spacing;
    lattice.require_room(low, high);

    // Cells are cut into parts that are small beside the law's own spread.
    const bool discrete = law.discrete;
    const double bulk =
        std::max((marks.upper - marks.lower) / spacing, (high - low) / (discrete ? 8 : 256));
    const double parts = labels_ ? 1
                                 : std::exp2(std::ceil(std::log2(std::clamp(
                                       128 / bulk, 1.0, 0x1p50 / (std::max(-low, high) + 1)))));
    const double first = std::floor(low * parts) - bool(labels_);
    const auto count = Index(std::ceil(high * parts) + bool(labels_) - first) + 1;
    ArrayXd edges(count - 1);
    for (Index i = 0; i + 1 < count; ++i) edges[i] = (first + double(i) + 0.5) * (spacing / parts);
    edges += labels_ ? lattice.origin : zero;
    if (labels_) {
      labels_.move_edges(level, Index(first), edges);
      edges += zero - lattice.origin;
    }

    ArrayXXd sides(count + 1, 2);  // the tails that were cut go to the outermost parts
    sides.row(0) << 0, 1;
    sides.row(count) << 1, 0;
    sides.middleRows(1, count - 1) =
        sampler_(*law.split, time, ArrayXd::Constant(count - 1, state), {edges, {}});
    const auto before = sides.topRows(count), after = sides.bottomRows(count);
    ArrayXd masses = (after.col(0) < 0.5)
                         .select(after.col(0) - before.col(0), before.col(1) - after.col(1))
                         .max(0.0);
    if (!(std::abs(masses.sum() - 1) < 1e-6))
      throw ModelError("a law's distribution function fails at t = " + to_text(time) +
                       ", x = " + to_text(state) + "; check its parameters");
    if (labels_ || (parts == 1 && !discrete)) {
      if (!labels_) sharpen(masses);
      return {level, Index(first), masses};
    }

    ArrayXd nodes = (first + ArrayXd::LinSpaced(count, 0, double(count - 1))) / parts;
    if (discrete)
      find_atoms(law, time, state, (before + after) / 2, masses, zero, spacing, parts, nodes);
    Masses out = Masses::zeros(level, Index(std::floor(low)) - 2 - Stencil::reach,
                               Index(high - low) + 6 + Stencil::width, 1);
    // Sheppard's correction: lumping a part at its middle adds variance.
    const double variance = discrete ? 0 : -1 / (12 * parts * parts);
    for (Index i = 0; i < count; ++i) {
      if (masses[i] == 0) continue;
      const double middle = std::floor(nodes[i] + 0.5), offset = nodes[i] - middle;
      out.values.col(0).segment<Stencil::width>(Index(middle) - Stencil::reach - out.first) +=
          masses[i] * stencil_(std::abs(offset) < 1e-9 ? 0 : offset, variance);
    }
    out.trim(0);
    return out;
  }

 private:
  // Sheppard's correction for whole cells, where it leaves the masses positive.
  static void sharpen(ArrayXd& masses) {
    const Index n = masses.size() - 1;
    const ArrayXd left = masses.head(n), right = masses.tail(n);
    const ArrayXd flux =
        (left.cwiseMax(right) < 4 * left.cwiseMin(right)).select((right - left) / 24, 0);
    masses.head(n) -= flux;
    masses.tail(n) += flux;
  }

  // Moves each part that has mass from its middle to its median.
  void find_atoms(const GridLaw& law, double time, double state, const ArrayXXd& sides,
                  const ArrayXd& masses, double zero, double spacing, double parts,
                  ArrayXd& nodes) {
    const Index count = (masses > 0).count();
    Extras medians{ArrayXXd(count, 2), {}};
    for (Index i = 0, k = 0; i < masses.size(); ++i)
      if (masses[i] > 0) medians.columns.row(k++) = sides.row(i);
    const ArrayXd atoms =
        sampler_(*law.quantile.lenient, time, ArrayXd::Constant(count, state), medians).col(0);
    for (Index i = 0, k = 0; i < masses.size(); ++i) {
      if (!(masses[i] > 0)) continue;
      const double node = (atoms[k++] - zero) / spacing;
      if (std::abs(node - nodes[i]) * parts < 0.75) nodes[i] = node;
    }
  }

  Sampler& sampler_;
  Labels& labels_;
  Stencil stencil_;
};

}  // namespace jumpfilter
