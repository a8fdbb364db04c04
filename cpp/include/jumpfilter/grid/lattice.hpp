// Where the nodes lie, and how much of a law is kept on them.
#pragma once

#include <optional>

#include "jumpfilter/grid/boundary.hpp"
#include "jumpfilter/grid/model.hpp"

namespace jumpfilter {

// Carries the likelihood of the later data from the nodes after an operation to those before it, up
// to a factor. Nodes that it is not given for count as zero.
using Pull = std::function<void(Masses&)>;

// The unnormalised filter: exp(log_scale) times the masses.
struct Law {
  // What was cut off at one end. It is taken to gain weight as the outermost node does.
  struct Edge {
    double tail_gain = 0;  // the log of its gain since it was negligible
    double held_mass = 0;  // the mass that a bound has held back
  };

  Masses masses;
  double log_scale = 0;
  Edge edges[2];
  std::vector<Pull> pulls = {};  // if it is to be smoothed, for what it has lately been through

  void pull(Masses& later) const {
    for (auto own = pulls.rbegin(); own != pulls.rend(); ++own) {
      (*own)(later);
      later.values /= later.peak() + 1e-300;
    }
  }
};

// Thrown when a step needs a coarser lattice.
struct TooManyPoints {
  int levels;
};

class Lattice {
 public:
  Lattice(const GridModel& model, const GridSettings& settings)
      : settings(settings),
        floor(std::exp(-settings.depth)),
        // A deeper tail falls faster, so it needs closer nodes.
        smooth(2e-5 * std::pow(36 / settings.depth, 6)),
        origin(settings.fixed_lattice() ? settings.low : 0),
        unit_(settings.fixed_lattice()
                  ? (settings.high - settings.low) / double(settings.points - 1)
                  : model.unit),
        logarithmic_(model.logarithmic),
        boundaries_{model.boundaries[0], model.boundaries[1]} {
    for (const double own : boundaries_)
      if (std::isfinite(own) && !settings.fixed_lattice()) origin = own, has_boundary = true;
  }

  // Unset where there is none, or where the nodes are too far apart for it.
  std::optional<Boundary> boundary(int side, int level) const {
    const double node = (boundaries_[side] - origin) / spacing(level);
    if (!has_boundary || !(std::abs(node) < 1e18) || (node != 0 && level > -3)) return {};
    return Boundary{Index(std::round(node)), side ? -1 : 1};
  }
  bool reaches_boundary(int side, const Masses& law) const {
    const auto own = boundary(side, law.level);
    return own && own->is_reached(law);
  }

  void keep_inside(Law& law) const {
    for (int side = 0; side < 2; ++side) {
      if (!reaches_boundary(side, law.masses)) continue;
      law.edges[side].tail_gain = 0;  // nothing was dropped there
      const Boundary own = *boundary(side, law.masses.level);
      const Index count = own.beyond(law.masses);
      if (count == 0) continue;
      own.fold(law.masses);
      if (settings.smooths)
        law.pulls.push_back([=](Masses& later) { own.extrapolate(later, count); });
    }
  }

  double spacing(int level) const { return std::ldexp(unit_, level); }
  double place(int level, double node) const { return origin + node * spacing(level); }
  double state(double place) const { return logarithmic_ ? std::exp(place) : place; }
  ArrayXd states(const ArrayXd& places) const { return logarithmic_ ? exps(places) : places; }

  ArrayXd places(int level, Index first, Index size) const {
    ArrayXd out(size);
    const double step = spacing(level);
    for (Index i = 0; i < size; ++i) out[i] = origin + double(first + i) * step;
    return out;
  }
  ArrayXd states(const Masses& on) const { return states(places(on.level, on.first, on.size())); }

  // The coarsest level whose spacing is at most this.
  int level_within(double length) const {
    return std::ilogb(std::clamp(length / unit_, 1e-290, 1e290));
  }

  // Below this level, rounding would blur the nodes.
  int finest(const Masses& on) const {
    if (settings.fixed_lattice()) return 0;
    const double nodes = double(std::max(std::abs(on.first), std::abs(on.end() - 1)));
    return level_within(0x1p-42 * (std::abs(origin) + nodes * spacing(on.level)));
  }

  bool can_refine(const Masses& on, Index size) const {
    return on.level > finest(on) && 2 * size + 16 <= settings.points;
  }

  // For the nodes from `low` to `high`, before they are allocated and trimmed.
  void require_room(double low, double high) const {
    const double room = settings.fixed_lattice() ? 0x1p22 : 4 * double(settings.points) + 64;
    require_fit(std::max((high - low) / room, std::max(-low, high) * 0x1p-48));
  }

  // Trims the masses, holds them within the bounds, and sees that they fit.
  void confine(Law& law) {
    Masses& masses = law.masses;
    masses.trim(floor * masses.peak());
    keep_inside(law);
    if (settings.high < infinity && masses.size() > 0) hold(law);
    require_fit(double(masses.size()) / double(settings.points));
    widest = std::max(widest, masses.size());
  }

  // Multiplies the masses by exp(gains), and brings their sum to 1. Returns whether any are left.
  bool reweigh(Law& law, ArrayXd gains) const {
    ArrayXXd& values = law.masses.values;
    Index i = 0, n = gains.size();
    Pack tops = broadcast(-infinity);
    for (; i + lanes <= n; i += lanes)
      tops = select(load(&values(i, 0)) != 0.0, max(load(&gains[i]), tops), tops);
    double top = -infinity;
    for (int lane = 0; lane < lanes; ++lane) top = std::max(top, tops[lane]);
    for (; i < n; ++i) top = values(i, 0) != 0 ? std::max(top, gains[i]) : top;
    if (top == -infinity) return false;
    const double before = law.log_scale, low_gain = gains[0], high_gain = gains[n - 1];
    gains = (gains - top).min(0.0);
    const ArrayXd factors = exps(std::move(gains));
    for (Index layer = 0; layer < values.cols(); ++layer) values.col(layer) *= factors;
    note_factors(law, factors);
    law.log_scale += top;
    normalize(law);
    follow_edges(law, low_gain, high_gain, law.log_scale - before);
    return true;
  }

  // The masses have been multiplied by these.
  void note_factors(Law& law, const ArrayXd& factors) const {
    if (!settings.smooths) return;
    law.pulls.push_back([first = law.masses.first, factors](Masses& later) {
      later.move_ends(first, first + factors.size());
      later.values *= factors;
    });
  }

  static void follow_edges(Law& law, double low_gain, double high_gain, double mean_gain) {
    for (int side = 0; side < 2; ++side) {
      Law::Edge& edge = law.edges[side];
      const double gain = (side ? high_gain : low_gain) - mean_gain;
      edge.tail_gain = std::max(0.0, edge.tail_gain + gain);
      if (edge.held_mass > 0) edge.held_mass = std::min(1.0, edge.held_mass * std::exp(gain));
    }
  }

  static void normalize(Law& law) {
    ArrayXXd& values = law.masses.values;
    double total = values.col(0).sum();
    // Only the lattice's own errors are left, so the data lies beyond all that was resolved.
    if (!(total > 0.01 * values.col(0).abs().sum())) {
      values.colwise() *= values.col(0).sign().eval();
      total = values.col(0).sum();
      law.edges[0].tail_gain = 1e3;
    }
    values *= 1 / total;
    law.log_scale += std::log(total);
  }

  const GridSettings settings;
  const double floor;   // of a mass, relative to the largest
  const double smooth;  // the roughness up to which a law counts as resolved
  double origin;
  bool has_boundary = false;  // then the origin is on one
  Index widest = 0;           // of the laws confined since this was last cleared

 private:
  void require_fit(double excess) const {
    if (excess <= 1) return;
    if (!(excess < 1e290))
      throw ModelError("the signal's law leaves every grid; it explodes: check its parameters");
    if (settings.fixed_lattice())
      throw ModelError(
          "the signal's law reaches millions of nodes beyond the grid's bounds; widen the bounds, "
          "or leave them out to have them chosen");
    throw TooManyPoints{std::ilogb(excess) + 1};
  }

  void hold(Law& law) const {
    Masses& masses = law.masses;
    const auto node = [&](double at) {
      return std::clamp((at - origin) / spacing(masses.level), -1e18, 1e18);
    };
    const auto low = Index(std::ceil(node(settings.low) - 1e-6));
    const auto high = std::max(low, Index(std::floor(node(settings.high) + 1e-6)));
    const Index below = std::clamp<Index>(low - masses.first, 0, masses.size());
    const Index above = std::clamp<Index>(masses.end() - 1 - high, 0, masses.size());
    const double total = masses.mass().sum();
    const Masses piles[] = {{masses.level, low, masses.values.topRows(below).colwise().sum()},
                            {masses.level, high, masses.values.bottomRows(above).colwise().sum()}};
    masses.move_ends(masses.first + below, masses.end() - above);
    for (int side = 0; side < 2; ++side) {
      if ((side ? above : below) == 0) continue;
      masses.add(1, piles[side]);
      law.edges[side].held_mass += std::abs(piles[side].values(0, 0) / total);
    }
  }

  double unit_;
  bool logarithmic_;
  double boundaries_[2];
};

}  // namespace jumpfilter
