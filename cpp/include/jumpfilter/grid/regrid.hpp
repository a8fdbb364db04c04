// Carries masses to the next finer or coarser level.
#pragma once

#include "jumpfilter/grid/masses.hpp"

namespace jumpfilter {

inline Index half_down(Index node) { return node >= 0 ? node / 2 : -((1 - node) / 2); }

// Moves the atoms out of `law`, onto the finer level. A mass with no neighbours is always one.
inline Masses take_atoms(Masses& law, bool expected) {
  const Index n = law.size();
  Masses atoms = Masses::zeros(law.level - 1, 2 * law.first, 2 * n - 1, law.layers());
  const auto size = [&](Index i) { return 0 <= i && i < n ? std::abs(law.values(i, 0)) : 0; };
  for (Index i = 0; i < n; ++i) {
    const double beside = size(i - 1) + size(i + 1);
    if (beside > 0 && !(expected && size(i) > 4 * beside)) continue;
    atoms.values.row(2 * i) = law.values.row(i);
    if (0 < i && i + 1 < n)
      atoms.values.row(2 * i) -= (law.values.row(i - 1) + law.values.row(i + 1)) / 2;
  }
  for (Index i = 0; i < n; ++i) law.values.row(i) -= atoms.values.row(2 * i);
  return atoms;
}

// Interpolates through eight nodes: the masses, which keeps their first moments whatever their
// shape, or their logarithms where those are smoother, which keeps the tails.
// An end that is at a boundary is left to spill over it.
inline Masses interpolated(Masses law, bool at_low = false, bool at_high = false) {
  const Index ends[] = {2 * law.first, 2 * (law.end() - 1)};
  const double real = 1e-6 * law.peak();
  const bool is_edge[] = {!at_low && law.mass()[0] > real,
                          !at_high && law.mass()[law.size() - 1] > real};
  law.move_ends(law.first - 7, law.end() + 7);
  const Index gaps = law.size() - 7;
  const auto between = [&](const ArrayXd& values) -> ArrayXd {
    const auto from = [&](int k) { return values.segment(k, gaps); };
    return (1225 * (from(3) + from(4)) - 245 * (from(2) + from(5)) + 49 * (from(1) + from(6)) -
            5 * (from(0) + from(7))) /
           2048;
  };
  const auto doubt = [&](const ArrayXd& values) -> ArrayXd {
    const auto from = [&](int k) { return values.segment(k, gaps); };
    return (35 * (from(3) - from(4)) - 21 * (from(2) - from(5)) + 7 * (from(1) - from(6)) -
            (from(0) - from(7)))
        .abs();
  };
  const ArrayXd mass = law.mass(), log_mass = logs(mass),
                by_logs = exps(between(log_mass).min(700.0));
  ArrayXd least = mass.head(gaps);
  for (int k = 1; k < 8; ++k) least = least.cwiseMin(mass.segment(k, gaps));
  const ArrayXd log_doubt = doubt(log_mass);
  const Eigen::Array<bool, Eigen::Dynamic, 1> use_logs =
      least > 0 && log_doubt < 1 && log_doubt * by_logs < doubt(mass);

  Masses fine = Masses::zeros(law.level - 1, 2 * (law.first + 3), 2 * gaps, law.layers());
  for (Index layer = 0; layer < law.layers(); ++layer) {
    const ArrayXd own = law.values.col(layer);
    const ArrayXd middles = use_logs.select(
        layer ? (by_logs * between(own / mass.max(1e-300))).eval() : by_logs, between(own));
    for (Index i = 0; i < gaps; ++i) {
      fine.values(2 * i, layer) = own[i + 3] / 2;
      fine.values(2 * i + 1, layer) = middles[i] / 2;
    }
  }
  // Where the law ends abruptly, it must not spread to states that the signal cannot take.
  for (Index node = fine.first; node < fine.end(); ++node) {
    const int side = node > ends[1];
    if (!is_edge[side] || (ends[0] <= node && node <= ends[1])) continue;
    fine.values.row(ends[side] - fine.first) += fine.values.row(node - fine.first);
    fine.values.row(node - fine.first) = 0;
  }
  return fine;
}

// The transpose of interpolating the masses, for the nodes of `on`.
inline Masses gathered(Masses later, const Masses& on) {
  Masses mask = Masses::zeros(later.level, -7, 15, 1);
  mask.values << -5, 0, 49, 0, -245, 0, 1225, 2048, 1225, 0, -245, 0, 49, 0, -5;
  mask.values /= 4096;
  later = convolve(later, mask);
  later.move_ends(2 * on.first, 2 * on.end());
  return {on.level, on.first,
          Eigen::Map<const ArrayXd, 0, Eigen::InnerStride<2>>(later.values.data(), on.size())};
}

// Only for a law that is smooth at the coarser level too.
inline Masses decimated(const Masses& law) {
  const Index first = half_down(law.first + 1), end = half_down(law.end() + 1);
  Masses coarse = Masses::zeros(law.level + 1, first, end - first, law.layers());
  for (Index i = first; i < end; ++i)
    coarse.values.row(i - first) = 2 * law.values.row(2 * i - law.first);
  return coarse;
}

}  // namespace jumpfilter
