// A boundary that the signal may reach but cannot cross. The law may be singular there, but the
// likelihood of later data is smooth up to it. So mass that a step spills over it goes back to the
// first nodes with the weights of polynomial extrapolation, which keeps its first moments.
#pragma once

#include "jumpfilter/grid/masses.hpp"

namespace jumpfilter {

struct Boundary {
  static constexpr int order = 4;    // the number of moments that are kept
  static constexpr Index reach = 8;  // extrapolation over more nodes would be unstable

  Index node;
  int inward;  // 1 for a lower boundary, and -1 for an upper one

  bool is_reached(const Masses& law) const { return law.size() > 0 && beyond(law) >= 0; }
  Index beyond(const Masses& law) const {
    return inward > 0 ? node - law.first : law.end() - 1 - node;
  }

  void fold(Masses& law) const {
    const Index count = beyond(law);
    cover(law, count);
    for (Index distance = 1; distance <= count; ++distance)
      for (int k = 0; k < order; ++k)
        law.values.row(row(law, k)) += weight(k, distance) * law.values.row(row(law, -distance));
    inward > 0 ? law.move_ends(node, law.end()) : law.move_ends(law.first, node + 1);
  }

  // The transpose of that, for a law that had spilt over so many nodes.
  void extrapolate(Masses& later, Index count) const {
    cover(later, count);
    for (Index distance = 1; distance <= count; ++distance) {
      double& value = later.values(row(later, -distance), 0) = 0;
      for (int k = 0; k < order; ++k) value += weight(k, distance) * later.values(row(later, k), 0);
    }
  }

 private:
  Index row(const Masses& law, Index inside) const { return node + inward * inside - law.first; }

  void cover(Masses& law, Index count) const {
    const Index outer = node - inward * count, inner = node + inward * (order - 1);
    law.move_ends(std::min({law.first, outer, inner}), std::max({law.end() - 1, outer, inner}) + 1);
  }

  static double weight(int k, Index distance) {
    double product = 1;
    for (int other = 0; other < order; ++other)
      if (other != k) product *= double(-std::min(distance, reach) - other) / (k - other);
    return product;
  }
};

}  // namespace jumpfilter
