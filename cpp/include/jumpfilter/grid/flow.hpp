// Drift and diffusion. Each node's mass is spread by the law of its own move, whose mean, variance
// and skew are right to second order in time, and exact for a linear drift.
#pragma once

#include "jumpfilter/grid/sampler.hpp"
#include "jumpfilter/grid/stencil.hpp"

namespace jumpfilter {

class GridFlow {
 public:
  GridFlow(const GridModel& model, Sampler& sampler)
      : model_(model), sampler_(sampler), terms_(sampler, model.flow) {}

  // The result may be on another level. `at` is the middle of the step.
  void operator()(Law& law, const Instant& at, double duration, int level) {
    Masses& masses = law.masses;
    if (!model_.invariant || level != masses.level)
      return move(law, moves(masses, at, duration), level);
    const Eigen::Array2d own = terms_(masses, at).row(0) * duration;
    if (!(own == row_move_).all() || row_.level != level) {
      row_ = spread({level, 0, ArrayXXd::Ones(1, 1)}, Eigen::Array<double, 1, 3>(own[0], own[1], 0),
                    level);
      row_move_ = own;
    }
    if (sampler_.lattice.settings.smooths)
      law.pulls.push_back([row = row_, on = masses.outline()](Masses& later) {
        later = correlate(later, row, on);
      });
    masses = convolve(masses, row_);
  }

  // To a coarser level, keeping the moments.
  void coarsen(Law& law, int level) { move(law, Moves::Zero(law.masses.size(), 3), level); }

  // The smallest standard deviation of a move from where the law has real mass.
  double least_spread(const Masses& law, const Instant& at, double duration) {
    if (model_.invariant) return std::sqrt(terms_(law, at)(0, 1) * duration);
    const Moves all = moves(law, at, duration);
    return std::sqrt(
        (law.mass().abs() > 1e-9 * law.peak()).select(all.col(1), infinity).minCoeff());
  }

  // In a much longer step, one and two steps could miss the same things and agree: the drift could
  // forget the start, or carry the law past a feature. A law with no spread takes `brief` steps.
  double longest_step(const Masses& law, const Instant& at, double brief) {
    const NodeValues& node_values = terms_.under(law, at);
    const auto term = [&](int k, int shift) {
      return node_values.values.col(k).segment(law.first - node_values.first + shift, law.size());
    };
    const double spacing = sampler_.lattice.spacing(law.level);
    const double stiffness = (law.mass() * (term(0, 1) - term(0, -1))).abs().sum() / (2 * spacing);
    const double speed = (law.mass() * term(0, 0)).abs().sum() + 1e-300;
    const double noise = (law.mass() * term(1, 0)).abs().sum();
    const double width = spacing * std::sqrt(std::abs(moments_of(law).second));
    return std::min(0.5 / stiffness,
                    std::max({2 * width / speed, 4 * noise / speed / speed, brief}));
  }

  // The rate at which a linear drift draws all states together, or 0.
  double contraction(const Masses& law, const Instant& at) {
    if (!model_.linear || model_.invariant) return 0;
    const auto drift = terms_.under(law, at).values.col(0);
    return std::max(0.0, drift[0] - drift[drift.size() - 1]) /
           (double(drift.size() - 1) * sampler_.lattice.spacing(law.level));
  }

  double roughness(const Masses& law, const Instant& at) {
    return model_.linear ? 0 : terms_.roughness(law, at);
  }

 private:
  using Moves = ArrayXXd;  // the first three cumulants of each node's move

  Moves moves(const Masses& law, const Instant& at, double duration) {
    const Index n = law.size();
    const double spacing = sampler_.lattice.spacing(law.level);
    // Differences over a move's own spread stay moderate where a coefficient has a kink.
    const ArrayXd variances = terms_(law, at).col(1);
    const double typical = (law.mass().abs() * variances).sum() / law.mass().abs().sum();
    const auto stride =
        Index(std::clamp(model_.linear ? double(n) / 4 : std::sqrt(typical * duration) / spacing,
                         1.0, double(n) / 4 + 1));
    const NodeValues& node_values =
        terms_.over(law.level, law.first - stride, law.end() + stride, at);
    const auto term = [&](int k, Index shift) {
      return node_values.values.col(k).segment(law.first - node_values.first + shift, n);
    };
    const double step = double(stride) * spacing;
    // No difference may reach across a boundary, beyond which a coefficient means nothing.
    const auto inside = [&](ArrayXd values) {
      for (int side = 0; side < 2; ++side) {
        const auto own = sampler_.lattice.boundary(side, law.level);
        const Index count = own ? std::min(own->beyond(law) + stride, n - 1) : 0;
        if (count > 0)
          values.segment(side ? n - count : 0, count) = values[side ? n - 1 - count : count];
      }
      return values;
    };
    const auto slope = [&](int k) -> ArrayXd {
      return inside(term(k, stride) - term(k, -stride)) * (duration / (2 * step));
    };
    // The mean change of a coefficient over half the step that is due to its curvature.
    const auto bend = [&](int k) -> ArrayXd {
      if (model_.linear) return ArrayXd::Zero(n);
      return inside(term(k, stride) - 2 * term(k, 0) + term(k, -stride)) / step * term(1, 0) /
             step * (duration / 4);
    };
    const ArrayXd growth = slope(0).min(model_.linear ? 300.0 : 3.0), tilt = slope(1);
    const ArrayXd change = mapped(growth, [](Pack z) { return expm1(max(z, broadcast(-700))); });
    const ArrayXd span = (growth.abs() > 1e-100).select(change / growth, 1) * duration;
    const ArrayXd variance = term(1, 0) + term(0, 0) * tilt / 2 + bend(1);
    Moves out(n, 3);
    out.col(0) = (term(0, 0) + bend(0)) * span;
    out.col(1) = variance.max(term(1, 0) / 4) * span * (1 + change / 2);
    out.col(2) = 1.5 * term(1, 0) * tilt * duration;
    return out;
  }

  void move(Law& law, const Moves& moves, int level) {
    if (sampler_.lattice.settings.smooths)
      law.pulls.push_back([this, before = law.masses, moves](Masses& later) {
        Masses earlier = Masses::zeros(before.level, before.first, before.size(), 1);
        for_moves(
            before, moves, later.level,
            [&](Index first, Index end) { later.move_ends(first, end); },
            [&](Index i, Index first, const auto& weights) {
              earlier.values(i, 0) =
                  (later.mass().segment(first - later.first, weights.size()) * weights).sum();
            });
        later = std::move(earlier);
      });
    law.masses = spread(law.masses, moves, level);
  }

  Masses spread(const Masses& law, const Moves& moves, int level) {
    Masses out;
    for_moves(
        law, moves, level,
        [&](Index first, Index end) {
          out = Masses::zeros(level, first, end - first, law.layers());
        },
        [&](Index i, Index first, const auto& weights) {
          for (Index layer = 0; layer < law.layers(); ++layer)
            out.values.col(layer).segment(first - out.first, weights.size()) +=
                law.values(i, layer) * weights;
        });
    out.trim(0);
    return out;
  }

  // Calls begin(first, end) for all the nodes reached, then use(row, first node, weights).
  template <class Begin, class Use>
  void for_moves(const Masses& law, const Moves& moves, int level, Begin begin, Use use) {
    const Lattice& lattice = sampler_.lattice;
    const Index n = law.size();
    const double scale = 1 / lattice.spacing(level), ratio = std::ldexp(1, law.level - level);
    // In nodes of the new level. Each move is followed down to the law's floor.
    const ArrayXd shifts = moves.col(0) * scale, sds = moves.col(1).sqrt() * scale;
    const ArrayXd skews = (moves.col(1) > 0)
                              .select(moves.col(2) / moves.col(1) / moves.col(1).sqrt(), 0)
                              .min(1.0)
                              .max(-1.0);
    const ArrayXd depths = logs(law.mass() / law.peak()) + lattice.settings.depth;
    const ArrayXd reaches =
        (sds * (2 * depths.max(0.0) + 4).sqrt() * (1 + skews.abs() / 4)).max(Stencil::reach + 1.0);
    const ArrayXd starts = (double(law.first) + ArrayXd::LinSpaced(n, 0, double(n - 1))) * ratio;
    const ArrayXd ends = starts + shifts;
    const double low = (depths > 0).select(ends - reaches, infinity).minCoeff();
    const double high = (depths > 0).select(ends + reaches, -infinity).maxCoeff();
    lattice.require_room(low, ends.allFinite() && reaches.allFinite() ? high : infinity);

    begin(Index(low) - 2, Index(high) + 4);
    ArrayXd weights(padded(Index(high - low) + 6));
    Index heaviest;
    law.mass().abs().maxCoeff(&heaviest);
    for (Index i = 0; i < n; ++i) {
      if (!(depths[i] > 0)) continue;
      if (sds[i] < 1) {
        // Neighbours share the stencil's middle where they can, or the law would show a seam.
        double middle = std::floor(starts[i] + shifts[heaviest] + 0.5);
        if (std::abs(ends[i] - middle) > 1) middle = std::floor(ends[i] + 0.5);
        const double variance = sds[i] * sds[i];
        const auto own =
            stencil_(starts[i] - middle + shifts[i], variance, skews[i] * variance * sds[i]);
        use(i, Index(middle) - Stencil::reach, own);
        continue;
      }
      const double first = std::ceil(ends[i] - reaches[i]);
      const auto count = int(ends[i] + reaches[i] - first) + 1;
      bell(first - starts[i] - shifts[i], sds[i], skews[i], count, weights.data());
      use(i, Index(first), weights.head(count));
      sampler_.poller().spend(count * (1 + law.layers()) / 2);
    }
  }

  // A normal density times (1 + c He3)^2, which gives it a skew and keeps it positive.
  static void bell(double offset, double sd, double skew, int count, double* out) {
    const double c = skew / 12, norm = 1 + 6 * c * c;
    const double inverse = std::sqrt((1 + 42 * c * c) / norm) / sd;
    const double height = 0.3989422804014327 * inverse / norm;
    const Pack start = offset + each_lane([](int lane) { return lane; });
    for_packs(count, [=](int i) {
      const Pack z = (start + double(i)) * inverse, bent = 1.0 + c * z * (z * z - 3.0);
      store(out + i, height * bent * bent * exp_weight(-0.5 * z * z));
    });
  }

  const GridModel& model_;
  Sampler& sampler_;
  NodeCache terms_;
  Stencil stencil_;
  Masses row_;  // that of the last invariant move, which often comes again
  Eigen::Array2d row_move_{not_a_number, 0};
};

}  // namespace jumpfilter
