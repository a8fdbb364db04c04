// The jump integral, exact in time by uniformisation. Under noise-free observation, jumps that
// would break the conditions on the labels take their mass away.
#pragma once

#include <unordered_map>

#include "jumpfilter/grid/discretize.hpp"

namespace jumpfilter {

// What else may go on while a signal stands still between its jumps.
struct BetweenJumps {
  std::function<ArrayXd(const Masses&)> loss;  // the rate at which each node loses its mass
  std::function<void(Masses&, const Masses&, double)>
      gather;  // adds this long's gain of a law's layers
};

class Jumps {
 public:
  Jumps(const GridModel& model, Sampler& sampler, Labels& labels)
      : rate(sampler, model.rate),
        model_(model),
        sampler_(sampler),
        lattice_(sampler.lattice),
        labels_(labels),
        discretize_(sampler, labels) {
    for (const auto& sides : KeyQuantiles::levels(lattice_))
      quantiles_.emplace_back(sampler, model.jump.quantile, Sampler::Kind::exact, sides);
  }

  // One row serves every node.
  bool invariant() const { return model_.jump.relative && !model_.jump.reads_state && !labels_; }
  bool is_levy() const { return invariant() && model_.even_rate; }

  // Returns whether any mass is left.
  bool evolve(Law& law, const Instant& at, double duration,
              const BetweenJumps* between_jumps = nullptr) {
    for (double left = duration, fastest = between_jumps ? 0.01 / duration : 0; left > 0;) {
      ArrayXd rates = rate(law.masses, at).col(0);
      if (between_jumps) rates += between_jumps->loss(law.masses);
      fastest = std::max(
          fastest,
          (law.masses.mass().abs() > 1e-10 * law.masses.peak()).select(rates, 0).maxCoeff());
      if (fastest == 0) break;
      if (fastest * left > most_ticks)
        throw ModelError("the jump rate reaches " + to_text(fastest) + " near t = " +
                         to_text(at.time) + ", which means " + to_text(fastest * left) +
                         " jumps in one step and the limit is " + to_text(most_ticks) +
                         "; check its unit of time, or model such frequent jumps as diffusion");
      const double piece = std::min(left, 32 / fastest);
      if (is_levy()) {
        const Masses& row = compound(law.masses, at, fastest * piece);
        if (lattice_.settings.smooths)
          law.pulls.push_back([row, on = law.masses.outline()](Masses& later) {
            later = correlate(later, row, on);
          });
        law.masses = convolve(law.masses, row);
      } else if (!by_series(law, at, piece, fastest, between_jumps)) {
        continue;
      }
      lattice_.confine(law);
      if (law.masses.size() == 0) return false;
      Lattice::normalize(law);
      left -= piece;
    }
    return true;
  }

  // Where the mass goes that jumps from each node, whatever the labels.
  Masses land(const Masses& leaving, const Instant& at) {
    if (!(leaving.peak() > 0)) return Masses::zeros(leaving.level, 0, 0, leaving.layers());
    sampler_.poller().spend(100 * leaving.size());
    if (invariant()) return convolve(leaving, powers(leaving, at, 1)[1]);
    forget_stale(at);
    const NodeQuantiles marks = key_quantiles(leaving, at);
    if (!model_.jump.relative && !model_.jump.reads_state) {
      const Masses& common = stored_row(marks, leaving.first, at);
      const Eigen::MatrixXd landed =
          common.mass().matrix() * leaving.values.colwise().sum().matrix();
      return {leaving.level, common.first, landed};
    }
    const double floor = lattice_.floor * leaving.peak();
    std::vector<std::pair<Index, const Masses*>> used;
    Index first = std::numeric_limits<Index>::max(), end = -first;
    for (Index node = leaving.first; node < leaving.end(); ++node) {
      if (!(std::abs(leaving.values(node - leaving.first, 0)) > floor)) continue;
      const Masses& own = stored_row(marks, node, at);
      used.emplace_back(node - leaving.first, &own);
      first = std::min(first, own.first), end = std::max(end, own.end());
    }
    lattice_.require_room(double(first), double(end));
    Masses out = Masses::zeros(leaving.level, first, end - first, leaving.layers());
    for (const auto& [i, row] : used)
      for (Index layer = 0; layer < out.layers(); ++layer)
        out.values.col(layer).segment(row->first - first, row->size()) +=
            leaving.values(i, layer) * row->mass();
    return out;
  }

  // The transpose of that: for each node of `on`, the mean of `later` where its jump lands.
  Masses expect_landing(const Masses& later, const Masses& on, const Instant& at) {
    sampler_.poller().spend(100 * on.size());
    forget_stale(at);
    Masses out = Masses::zeros(on.level, on.first, on.size(), 1);
    if (invariant()) return correlate(later, powers(out, at, 1)[1], on);
    const NodeQuantiles marks = key_quantiles(out, at);
    const bool is_common = !model_.jump.relative && !model_.jump.reads_state;
    for (Index i = 0; i < on.size(); ++i)
      out.values(i, 0) =
          is_common && i > 0 ? out.values(0, 0) : inner(stored_row(marks, on.first + i, at), later);
    return out;
  }

  // The mass that jumps in unit time, by where it lands.
  Masses arrivals(Masses law, const Instant& at) {
    law.values.colwise() *= rate(law, at).col(0);
    return land(law, at);
  }

  double roughness(const Masses& law, const Instant& at) {
    double worst = model_.even_rate ? 0 : rate.roughness(law, at);
    for (int k = 1; k < 3 && model_.jump.reads_state; ++k)
      worst = std::max(worst, quantiles_[k].roughness(law, at));
    return worst;
  }

  NodeCache rate;

 private:
  static constexpr double most_ticks = 1e7;
  using NodeQuantiles = std::array<const NodeValues*, 4>;

  NodeQuantiles key_quantiles(const Masses& law, const Instant& at) {
    NodeQuantiles quantiles;
    for (int k = 0; k < 4; ++k) quantiles[k] = &quantiles_[k].under(law, at);
    return quantiles;
  }

  KeyQuantiles pick(const NodeQuantiles& quantiles, Index node) const {
    const auto mark = [&](int k) { return quantiles[k]->values(node - quantiles[k]->first, 0); };
    return KeyQuantiles{mark(0), mark(1), mark(2), mark(3)}.cut(model_.jump, lattice_);
  }

  // Raises `fastest` and returns false if real mass gets to where the rate is higher.
  bool by_series(Law& whole, const Instant& at, double duration, double& fastest,
                 const BetweenJumps* between_jumps) {
    Masses& law = whole.masses;
    int terms = 0;
    const double ticks = fastest * duration, floor = 1e-10 * law.peak();
    double weight = std::exp(-ticks);
    Masses term = law, sum = law;
    sum.values *= weight;
    for (int k = 1; term.size() > 0; terms = k++) {
      const ArrayXd rates = rate.over(term.level, term.first, term.end(), at).on(term).col(0);
      const ArrayXd exits = between_jumps ? (rates + between_jumps->loss(term)).eval() : rates;
      const double rest = k <= ticks + 1 ? 1 : std::min(1.0, weight * k);  // of the weights
      const double top = (term.mass().abs() * rest > floor).select(exits, 0).maxCoeff();
      if (top > fastest) return fastest = 1.25 * top, false;
      Masses leaving = term;
      term.values.colwise() *= (1 - exits / fastest).max(0.0);
      if (between_jumps) between_jumps->gather(term, leaving, 1 / fastest);
      leaving.values.colwise() *= rates / exits.max(fastest);
      Masses landed = land(leaving, at);
      labels_.restrict(landed);
      if (landed.size() > 0)
        lattice_.require_room(double(std::min(term.first, landed.first)) / 4,
                              double(std::max(term.end(), landed.end())) / 4);
      term.add(1, landed);
      weight *= ticks / k;
      term.trim(lattice_.floor * std::max(term.peak(), k > ticks + 2 ? sum.peak() / weight : 0));
      sum.add(weight, term);
      lattice_.require_room(double(sum.first), double(sum.end()));
    }
    law = std::move(sum);
    if (lattice_.settings.smooths) note_series(whole, at, ticks, fastest, terms, between_jumps);
    return true;
  }

  // The same series from the right, on the nodes that it has reached.
  void note_series(Law& law, const Instant& at, double ticks, double fastest, int terms,
                   const BetweenJumps* between_jumps) {
    const Masses on = law.masses.outline();
    const ArrayXd rates = rate.over(on.level, on.first, on.end(), at).on(on).col(0);
    const ArrayXd exits = between_jumps ? (rates + between_jumps->loss(law.masses)).eval() : rates;
    const ArrayXd stays = (1 - exits / fastest).max(0.0),
                  leaves = rates / exits.max(fastest) * labels_.allowed(on);
    law.pulls.push_back([=, allowed = labels_.allowed(on)](Masses& later) {
      later.move_ends(on.first, on.end());
      Masses term = later;
      double weight = std::exp(-ticks);
      later.values *= weight;
      for (int k = 1; k <= terms; ++k) {
        term.values *= allowed;
        term.values = stays * term.values + leaves * expect_landing(term, on, at).values;
        later.values += (weight *= ticks / k) * term.values;
      }
    });
  }

  // The law of the sum of a Poisson number of jumps.
  const Masses& compound(const Masses& law, const Instant& at, double ticks) {
    sampler_.poller().spend(compound_.size() * law.size() / 8);
    forget_stale(at);
    if (ticks == compound_ticks_ && law.level == compound_.level) return compound_;
    std::vector<double> weights{std::exp(-ticks)};
    while (double(weights.size()) <= ticks || weights.back() > lattice_.floor)
      weights.push_back(weights.back() * ticks / double(weights.size()));
    weights.resize(std::max<std::size_t>(weights.size() - 1, 2));
    const std::vector<Masses>& rows = powers(law, at, weights.size() - 1);
    const Masses& widest = rows[weights.size() - 1];
    lattice_.require_room(double(std::min<Index>(widest.first, 0)) / 16,
                          double(std::max<Index>(widest.end(), 0)) / 16);
    Masses sum = Masses::zeros(law.level, 0, 0, 1);
    for (std::size_t k = weights.size(); k-- > 0;) sum.add(weights[k], rows[k]);
    sum.trim(lattice_.floor * sum.peak());
    compound_ticks_ = ticks;
    return compound_ = std::move(sum);
  }

  // The rows of 0, 1, ... jumps, at least up to `most`.
  const std::vector<Masses>& powers(const Masses& law, const Instant& at, std::size_t most) {
    forget_stale(at);
    std::vector<Masses>& rows = powers_[law.level];
    if (rows.empty()) {
      const KeyQuantiles marks = pick(key_quantiles(law, at), law.first);
      rows = {{law.level, 0, ArrayXXd::Ones(1, 1)},
              discretize_(model_.jump, marks, at.time, 0, law.level, true)};
    }
    while (rows.size() <= most) {
      Masses next = convolve(rows.back(), rows[1]);
      next.trim(lattice_.floor * next.peak());
      lattice_.require_room(double(next.first) / 4, double(next.end()) / 4);
      sampler_.poller().spend(next.size() * rows[1].size() / 8);
      stored_ += next.size();
      rows.push_back(std::move(next));
    }
    return rows;
  }

  const Masses& stored_row(const NodeQuantiles& marks, Index node, const Instant& at) {
    auto& rows = rows_[marks[0]->level];
    const Index key = model_.jump.relative || model_.jump.reads_state ? node : 0;
    auto found = rows.find(key);
    if (found == rows.end()) {
      found = rows.emplace(key, row(marks, node, at)).first;
      stored_ += found->second.size();
    }
    return found->second;
  }

  // Where the law is undefined, the little mass that there is stays.
  Masses row(const NodeQuantiles& quantiles, Index node, const Instant& at) {
    const NodeValues& marks = *quantiles[1];
    if (marks.blame.size() > 0 && marks.blame[node - marks.first] > 0)
      return {marks.level, node, ArrayXXd::Ones(1, 1)};
    return discretize_(model_.jump, pick(quantiles, node), at.time,
                       lattice_.place(marks.level, double(node)), marks.level);
  }

  void forget_stale(const Instant& at) {
    if (at.stamp(model_.jump.quantile) == stamp_ && stored_ < 40'000'000) return;
    stamp_ = at.stamp(model_.jump.quantile);
    rows_.clear(), powers_.clear(), stored_ = 0, compound_ticks_ = -1;
  }

  const GridModel& model_;
  Sampler& sampler_;
  Lattice& lattice_;
  Labels& labels_;
  Discretizer discretize_;
  std::vector<NodeCache> quantiles_;                       // at the law's key quantiles
  std::map<int, std::unordered_map<Index, Masses>> rows_;  // by level and node
  std::map<int, std::vector<Masses>> powers_;              // by level
  std::pair<long long, double> stamp_;
  Index stored_ = 0;
  Masses compound_;  // the last one
  double compound_ticks_ = -1;
};

}  // namespace jumpfilter
