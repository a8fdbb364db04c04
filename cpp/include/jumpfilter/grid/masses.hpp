// Masses on a stretch of a uniform lattice. They are quadrature weights, so some may be negative.
#pragma once

#include <Eigen/Core>

#include "jumpfilter/run/errors.hpp"
#include "jumpfilter/simd/columns.hpp"
#include "jumpfilter/simd/math.hpp"

namespace jumpfilter {

using Eigen::ArrayXd;
using Eigen::ArrayXXd;
using Eigen::Index;

// A value for each element, computed in packs.
template <class Map>
ArrayXd mapped(ArrayXd values, Map map) {
  const Index whole = values.size() / lanes * lanes;
  double* data = values.data();
  for (Index i = 0; i < whole; i += lanes) store(data + i, map(load(data + i)));
  const Pack rest =
      map(each_lane([&](int k) { return whole + k < values.size() ? data[whole + k] : 1; }));
  for (Index i = whole; i < values.size(); ++i) data[i] = rest[i - whole];
  return values;
}

inline ArrayXd exps(ArrayXd values) {
  return mapped(std::move(values),
                [](Pack x) { return select(x > -700.0, exp(max(x, broadcast(-700))), Pack{}); });
}

// Of the sizes, with -708 standing for the log of zero.
inline ArrayXd logs(ArrayXd values) {
  return mapped(std::move(values), [](Pack x) { return log(max(abs(x), broadcast(0x1p-1021))); });
}

struct Masses {
  int level = 0;    // each level doubles the spacing
  Index first = 0;  // the node of the first row
  ArrayXXd values;  // (nodes, layers); the first layer is the mass, and the others ride along

  static Masses zeros(int level, Index first, Index size, Index layers) {
    if (size < 0 || size > Index{1} << 26)
      throw ModelError(
          "the signal's law has parts too far apart for any grid; check its parameters, or use "
          "jf.Particles()");
    return {level, first, ArrayXXd::Zero(size, layers)};
  }

  Masses outline() const { return {level, first, ArrayXXd(size(), 0)}; }  // only its nodes
  Index size() const { return values.rows(); }
  Index layers() const { return values.cols(); }
  Index end() const { return first + size(); }
  auto mass() const { return values.col(0); }
  double peak() const { return size() ? mass().abs().maxCoeff() : 0; }

  // Drops what is outside the new stretch, and fills what is new with zeros.
  void move_ends(Index new_first, Index new_end) {
    if (new_first == first && new_end == end()) return;
    Masses moved = zeros(level, new_first, new_end - new_first, layers());
    const Index low = std::max(first, new_first), count = std::min(end(), new_end) - low;
    if (count > 0)
      moved.values.middleRows(low - new_first, count) = values.middleRows(low - first, count);
    *this = std::move(moved);
  }

  void add(double weight, const Masses& other) {
    if (other.size() == 0) return;
    if (size() == 0) first = other.first;
    move_ends(std::min(first, other.first), std::max(end(), other.end()));
    values.middleRows(other.first - first, other.size()) += weight * other.values;
  }

  // Drops the nodes at either end that have no more mass than this.
  void trim(double floor) {
    Index low = 0, high = size();
    while (low < high && !(std::abs(values(low, 0)) > floor)) ++low;
    while (low < high && !(std::abs(values(high - 1, 0)) > floor)) --high;
    move_ends(first + low, first + high);
  }
};

// The mean and the variance, in nodes, of masses that sum to 1.
inline std::pair<double, double> moments_of(const Masses& law) {
  const auto nodes = ArrayXd::LinSpaced(law.size(), 0, double(law.size() - 1));
  const double mean = (law.mass() * nodes).sum();
  return {double(law.first) + mean, (law.mass() * (nodes - mean).square()).sum()};
}

// The sizes of the eighth differences over 256, so that 1, -1, 1 ... gives 1. There are 8 fewer.
inline ArrayXd wiggles(const Eigen::Ref<const ArrayXd>& values) {
  const auto from = [&](int k) { return values.segment(k, values.size() - 8); };
  return (from(0) + from(8) - 8 * (from(1) + from(7)) + 28 * (from(2) + from(6)) -
          56 * (from(3) + from(5)) + 70 * from(4))
             .abs() /
         256;
}

// From 0 to 1. A normal law with r nodes to its standard deviation has 0.46 / r^8.
inline double roughness(const Eigen::Ref<const ArrayXd>& mass) {
  ArrayXd framed = ArrayXd::Zero(mass.size() + 16);
  framed.segment(8, mass.size()) = mass;
  return wiggles(framed).sum() / (mass.abs().sum() + 1e-300);
}

// How much two laws differ to data that singles out any part of the second, down to its far tails.
inline double shape_difference(const Masses& rough, const Masses& law) {
  Masses gap{rough.level, rough.first, rough.mass()};
  gap.add(-1, {law.level, law.first, law.mass()});
  const auto [mean, variance] = moments_of(law);
  const double spread = std::sqrt(std::abs(variance) + 10);
  const ArrayXd scores =
      (ArrayXd::LinSpaced(gap.size(), 0, double(gap.size() - 1)) + (double(gap.first) - mean)) /
      spread;
  double worst = 0;
  for (const double centre : {-4.0, -2.5, -1.0, 0.0, 1.0, 2.5, 4.0, 6.0}) {
    const ArrayXd weights = exps(-1.5 * (scores - centre).square());
    const double mass =
        (law.mass().abs() * weights.segment(law.first - gap.first, law.size())).sum();
    worst = std::max(worst, std::abs((gap.mass() * weights).sum()) / (mass + 1e-4));
  }
  return worst;
}

// Moves the mass of each node by the offsets of `row`. The sums are direct, as a Fourier transform
// would drown the tails in the rounding of the peak.
inline Masses convolve(const Masses& law, const Masses& row) {
  constexpr Index block = 4 * lanes;
  const Index n = law.size(), m = row.size(), size = n && m ? n + m - 1 : 0;
  Masses out{law.level, law.first + row.first, ArrayXXd(size, law.layers())};
  ArrayXd framed = ArrayXd::Zero(n + 2 * block), sums(size + block);
  const double* taps = row.values.data();
  for (Index layer = 0; layer < law.layers(); ++layer) {
    framed.segment(block, n) = law.values.col(layer);
    for (Index j = 0; j < size; j += block) {
      Pack sum[4] = {};
      for (Index k = std::max<Index>(0, j - n + 1), last = std::min(m, j + block); k < last; ++k) {
#pragma GCC unroll 4
        for (int part = 0; part < 4; ++part)
          sum[part] += taps[k] * load(framed.data() + block + j - k + part * lanes);
      }
      for (int part = 0; part < 4; ++part) store(sums.data() + j + part * lanes, sum[part]);
    }
    out.values.col(layer) = sums.head(size);
  }
  return out;
}

// The transpose of that, for the nodes of `on`.
inline Masses correlate(const Masses& later, const Masses& row, const Masses& on) {
  Masses out = convolve(later, {row.level, 1 - row.end(), row.values.reverse()});
  out.move_ends(on.first, on.end());
  return out;
}

// The sum over the nodes that they share.
inline double inner(const Masses& a, const Masses& b) {
  const Index first = std::max(a.first, b.first), count = std::min(a.end(), b.end()) - first;
  if (count <= 0) return 0;
  return (a.mass().segment(first - a.first, count) * b.mass().segment(first - b.first, count))
      .sum();
}

}  // namespace jumpfilter
