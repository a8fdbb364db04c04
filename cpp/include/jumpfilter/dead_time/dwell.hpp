// An apparent dwell in one label A, when sojourns in the other, F, go unseen if they are shorter
// than the dead time (Hawkes, Jalali and Colquhoun, 1990). Its clock u starts one dead time after
// the dwell does, when it is first known to have begun.
//
// Let P(u) be the law over all states, while no sojourn in F has yet lasted a dead time. It solves
// P'(u) = P(u) Q - P(u - dead time) K, where K holds Q_AF exp(Q_FF dead time) alone. Over each dead
// time in turn that is one exponential of a block matrix.
#pragma once

#include "jumpfilter/dead_time/curve.hpp"
#include "jumpfilter/run/errors.hpp"

namespace jumpfilter {

class ApparentDwell {
 public:
  // The sum of exponentials takes over after two dead times if it is this close to the exact law
  // there, and otherwise later.
  static constexpr double tolerance = 0.015;
  static constexpr int most_depth = 16;

  // The generator has the `own` states of A first. With `like`, for rates very near its own, the
  // curves get the same pieces and terms, so that they can be compared number by number.
  ApparentDwell(const Eigen::MatrixXd& generator, int own, double dead_time, bool with_occupancy,
                const ApparentDwell* like, Poller& poller)
      : generator_(generator),
        own_(own),
        other_(int(generator.rows()) - own),
        fastest_(-generator.diagonal().minCoeff()),
        panels_(like ? like->panels_ : Panels(dead_time, fastest_)) {
    Roots finder = follow_excursions(poller);
    roots = like ? like->roots : finder.find();
    for (Root& root : roots)
      if (like && !finder.polish(root)) refuse();
    if (roots.empty() || roots[0].value.imag() != 0) refuse();
    for (const Root& root : roots)
      if (root.value.real() - roots[0].value.real() > -1e7 * root.error)
        horizon = std::min(horizon, 1e-6 / root.error);

    depth_ = like ? like->depth_ : dead_time > 0 ? 2 : 0;
    Matrices exact = solve(depth_ + (with_occupancy || !like), poller);
    // An error that oscillates may pass through zero at one of the two times.
    const auto fits = [&](int depth) {
      return mismatch(depth) <= (dead_time > 0 ? tolerance : 1e-7);
    };
    while (!like && !(fits(depth_) && fits(depth_ + (dead_time > 0)))) {
      if (depth_ == 0) refuse();
      if (depth_ == most_depth) {
        horizon = depth_ * dead_time;
        break;
      }
      exact = solve((depth_ *= 2) + 1, poller);
    }
    make_curves(exact, with_occupancy);
  }

  // From the state as the dwell is known to have begun, to that as the next one is: the density
  // over its length less the dead time.
  std::optional<Curve> density;
  std::optional<Curve> occupancy;  // P(u), if it was asked for
  Eigen::MatrixXd within;          // the rates within A, by way of unseen sojourns too
  Eigen::MatrixXd leaving;         // the rates into sojourns that are seen
  std::vector<Root> roots;
  double horizon = infinity;  // for longer dwells, the roots are incomplete or too rounded

 private:
  [[noreturn]] static void refuse() {
    throw ModelError(
        "the law of an apparent dwell is no sum of exponentials that can be found, as its rates "
        "repeat or oscillate; change one of the equal rates a little");
  }

  Roots follow_excursions(Poller& poller) {
    const GaussRule& rule = GaussRule::get();
    const Eigen::MatrixXd out = generator_.topRightCorner(own_, other_),
                          back = generator_.bottomLeftCorner(other_, own_);
    const Exponentials flow(generator_.bottomRightCorner(other_, other_), fastest_, panels_,
                            poller);
    away_ = flow.at_nodes(out);
    leaving = product(out, flow.whole);
    if (out.any() && !(leaving.maxCoeff() > 1e-200 * out.maxCoeff()))
      throw ModelError(
          "a label's sojourns are so much shorter than dead_time that none would ever be "
          "seen; check the unit of time of the rates");
    lags_.resize(away_.size());
    Eigen::MatrixXd returns(own_ * own_, away_.size());
    for (int k = 0; k < int(away_.size()); ++k) {
      lags_[k] = panels_.node(k / rule.size, k % rule.size);
      away_[k] *= panels_.width(k / rule.size) * rule.weights[k % rule.size];
      returns.col(k) = product(away_[k], back).reshaped();
    }
    const Eigen::MatrixXd rates = generator_.topLeftCorner(own_, own_);
    within = rates + returns.rowwise().sum().reshaped(own_, own_);
    return {rates, returns, lags_, panels_.span, poller};
  }

  // P at the nodes of each of the first dead times. `starts_` gets it at their starts, and one
  // more.
  Matrices solve(int depth, Poller& poller) {
    const int n = own_ + other_;
    starts_ = Eigen::MatrixXd::Identity(own_, (depth + 1) * n);
    if (panels_.span == 0) return {};
    Eigen::MatrixXd blocks = Eigen::MatrixXd::Zero(n, depth * n);
    blocks.leftCols(n) = generator_;
    blocks.block(0, n + own_, own_, other_) = -leaving;
    const Exponentials flow(blocks, fastest_, panels_, poller);
    for (int d = 1; d <= depth; ++d)
      starts_.middleCols(d * n, n) =
          convolve(starts_.leftCols(d * n), flow.whole.leftCols(d * n)).rightCols(n);
    const Matrices joined = flow.at_nodes(starts_.leftCols(depth * n));
    Matrices found;
    for (int d = 0; d < depth; ++d)
      for (const Eigen::MatrixXd& own : joined) found.push_back(own.middleCols(d * n, n));
    return found;
  }

  // Between the exact law and the sum of exponentials, after so many dead times. From
  // some state a missing root always shows.
  double mismatch(int depth) const {
    const Eigen::MatrixXd exact = starts_.middleCols(depth * generator_.rows(), own_);
    Eigen::MatrixXd excess = -exact;
    for (const Root& root : roots)
      excess += (root.value.imag() != 0 ? 2 : 1) *
                (root.residue * std::exp(root.value * (depth * panels_.span))).real();
    if (!excess.allFinite()) return infinity;
    const Eigen::ArrayXd masses =
        starts_.middleCols(depth * generator_.rows(), generator_.rows()).rowwise().sum();
    const Eigen::VectorXd exits = leaving.rowwise().sum();
    const Eigen::ArrayXd densities = product(exact, exits).col(0).array().abs();
    return std::max((excess.cwiseAbs().rowwise().sum().array() /
                     (masses.abs() + 1e-9 * masses.abs().maxCoeff() + DBL_MIN))
                        .maxCoeff(),
                    (product(excess, exits).col(0).array().abs() /
                     (densities + 1e-9 * densities.maxCoeff() + DBL_MIN))
                        .maxCoeff());
  }

  void make_curves(const Matrices& exact, bool with_occupancy) {
    const double scale = leaving.rowwise().sum().maxCoeff();
    Matrices values;
    for (int k = 0; k < depth_ * panels_.count * GaussRule::size; ++k)
      values.push_back(product(exact[k].leftCols(own_), leaving));
    // Each root's residue times a matrix that may depend on it.
    const auto make = [&](std::optional<Curve>& curve, const Matrices& at_nodes, double size,
                          auto factor) {
      std::vector<Eigen::MatrixXcd> residues;
      std::vector<double> sizes;
      for (const Root& root : roots) {
        residues.push_back(Roots::times(root.residue, factor(root.value)));
        sizes.push_back(size * root.residue.cwiseAbs().maxCoeff());
      }
      curve.emplace(panels_, at_nodes, size, roots, residues, sizes);
    };
    make(density, values, scale, [&](Complex) { return Eigen::MatrixXcd(leaving); });
    if (!with_occupancy) return;
    // The mass in F has left A at some time in the last dead time.
    make(occupancy, exact, 1, [&](Complex s) {
      Eigen::MatrixXcd spread = Eigen::MatrixXcd::Identity(own_, own_ + other_);
      for (int k = 0; k < lags_.size(); ++k)
        spread.rightCols(other_) += std::exp(-s * lags_[k]) * away_[k];
      return spread;
    });
  }

  Eigen::MatrixXd generator_;
  int own_, other_;
  double fastest_;
  Panels panels_;
  int depth_ = 0;
  Matrices away_;  // Q_AF exp(Q_FF lag), times the weight of each lag in an integral
  Eigen::VectorXd lags_;
  Eigen::MatrixXd starts_;
};

}  // namespace jumpfilter
