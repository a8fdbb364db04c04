// The jump integral, exact in time by uniformisation. Under noise-free observation, jumps that
// would break the conditions on the labels take their mass away.
#pragma once

#include <unordered_map>

#include "jumpfilter/grid/discretize.hpp"

namespace jumpfilter {

class Jumps {
 public:
  Jumps(const GridModel& model, Sampler& sampler, Labels& labels)
      : rate(sampler, model.rate),
        model_(model),
        sampler_(sampler),
        lattice_(sampler.lattice),
        labels_(labels),
        discretize_(sampler, labels),
        landmarks_(sampler, model.jump.landmarks, Sampler::Kind::exact, tail_cuts(lattice_)) {}

  // One row serves every node.
  bool invariant() const { return model_.jump.relative && !model_.jump.reads_state && !labels_; }

  // Returns whether any mass is left.
  bool evolve(Law& law, const Instant& at, double duration) {
    for (double left = duration, fastest = 0; left > 0;) {
      fastest = std::max(fastest, top_rate(law.masses, at, 1e-10 * law.masses.peak()));
      if (fastest == 0) break;
      if (fastest * left > most_ticks)
        throw ModelError("the jump rate reaches " + to_text(fastest) + " near t = " +
                         to_text(at.time) + ", which means " + to_text(fastest * left) +
                         " jumps in one step and the limit is " + to_text(most_ticks) +
                         "; check its unit of time, or model such frequent jumps as diffusion");
      const double piece = std::min(left, 32 / fastest);
      if (invariant() && model_.even_rate)
        law.masses = convolve(law.masses, compound(law.masses, at, fastest * piece));
      else if (!by_series(law.masses, at, piece, fastest))
        continue;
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
    sampler_.pacer().spend(100 * leaving.size());
    if (invariant()) return convolve(leaving, powers(leaving, at, 1)[1]);
    forget_stale(at);
    const Sheet& marks = landmarks_.under(leaving, at);
    auto& rows = rows_[leaving.level];
    const double floor = lattice_.floor * leaving.peak();
    std::vector<std::pair<Index, const Masses*>> used;
    Index first = std::numeric_limits<Index>::max(), end = -first;
    for (Index node = leaving.first; node < leaving.end(); ++node) {
      if (!(std::abs(leaving.values(node - leaving.first, 0)) > floor)) continue;
      auto found = rows.find(node);
      if (found == rows.end()) {
        found = rows.emplace(node, row(marks, node, at)).first;
        stored_ += found->second.size();
      }
      used.emplace_back(node - leaving.first, &found->second);
      first = std::min(first, found->second.first), end = std::max(end, found->second.end());
    }
    lattice_.require_room(double(first), double(end));
    Masses out = Masses::zeros(leaving.level, first, end - first, leaving.layers());
    for (const auto& [i, row] : used)
      for (Index layer = 0; layer < out.layers(); ++layer)
        out.values.col(layer).segment(row->first - first, row->size()) +=
            leaving.values(i, layer) * row->mass();
    return out;
  }

  // The mass that jumps in unit time, by where it lands.
  Masses arrivals(Masses law, const Instant& at) {
    law.values.colwise() *= rate(law, at).col(0);
    return land(law, at);
  }

  double roughness(const Masses& law, const Instant& at) {
    return std::max(model_.even_rate ? 0 : rate.roughness(law, at),
                    model_.jump.reads_state ? landmarks_.roughness(law, at) : 0);
  }

  Profile rate;

 private:
  static constexpr double most_ticks = 1e7;

  double top_rate(const Masses& law, const Instant& at, double floor) {
    const Sheet& rates = rate.under(law, at);
    return (law.mass().abs() > floor).select(rates.on(law).col(0), 0).maxCoeff();
  }

  // Raises `fastest` and returns false if real mass gets to where the rate is higher.
  bool by_series(Masses& law, const Instant& at, double duration, double& fastest) {
    const double ticks = fastest * duration, floor = 1e-10 * law.peak();
    double weight = std::exp(-ticks);
    Masses term = law, sum = law;
    sum.values *= weight;
    for (int k = 1; term.size() > 0; ++k) {
      const ArrayXd rates = rate.over(term.level, term.first, term.end(), at).on(term).col(0);
      const double rest = k <= ticks + 1 ? 1 : std::min(1.0, weight * k);  // of the weights
      const double top = (term.mass().abs() * rest > floor).select(rates, 0).maxCoeff();
      if (top > fastest) return fastest = 1.25 * top, false;
      Masses leaving = term;
      leaving.values.colwise() *= (rates / fastest).min(1.0);
      term.values -= leaving.values;
      Masses landed = land(leaving, at);
      labels_.restrict(landed);
      term.add(1, landed);
      weight *= ticks / k;
      term.trim(lattice_.floor * std::max(term.peak(), k > ticks ? sum.peak() / weight : 0));
      sum.add(weight, term);
      lattice_.require_room(double(sum.first), double(sum.end()));
    }
    law = std::move(sum);
    return true;
  }

  // The law of the sum of a Poisson number of jumps.
  Masses compound(const Masses& law, const Instant& at, double ticks) {
    std::vector<double> weights{std::exp(-ticks)};
    while (double(weights.size()) <= ticks || weights.back() > lattice_.floor)
      weights.push_back(weights.back() * ticks / double(weights.size()));
    weights.resize(std::max<std::size_t>(weights.size() - 1, 2));
    const std::vector<Masses>& rows = powers(law, at, weights.size() - 1);
    Masses sum = Masses::zeros(law.level, 0, 0, 1);
    for (std::size_t k = weights.size(); k-- > 0;) sum.add(weights[k], rows[k]);
    sum.trim(lattice_.floor * sum.peak());
    sampler_.pacer().spend(sum.size() * law.size() / 8);
    return sum;
  }

  // The rows of 0, 1, ... jumps, at least up to `most`.
  const std::vector<Masses>& powers(const Masses& law, const Instant& at, std::size_t most) {
    forget_stale(at);
    std::vector<Masses>& rows = powers_[law.level];
    if (rows.empty()) {
      const Landmarks marks = landmarks_(law, at).row(0);
      rows = {{law.level, 0, ArrayXXd::Ones(1, 1)},
              discretize_(model_.jump, marks, at.time, 0, law.level, true)};
    }
    while (rows.size() <= most) {
      Masses next = convolve(rows.back(), rows[1]);
      next.trim(lattice_.floor * next.peak());
      lattice_.require_room(double(next.first) / 4, double(next.end()) / 4);
      sampler_.pacer().spend(next.size() * rows[1].size() / 8);
      stored_ += next.size();
      rows.push_back(std::move(next));
    }
    return rows;
  }

  // Where the law is undefined, the little mass that there is stays.
  Masses row(const Sheet& marks, Index node, const Instant& at) {
    const Index i = node - marks.first;
    if (marks.blame.size() > 0 && marks.blame[i] > 0)
      return {marks.level, node, ArrayXXd::Ones(1, 1)};
    return discretize_(model_.jump, marks.values.row(i), at.time,
                       lattice_.place(marks.level, double(node)), marks.level);
  }

  void forget_stale(const Instant& at) {
    if (at.stamp(model_.jump.landmarks) == stamp_ && stored_ < 40'000'000) return;
    stamp_ = at.stamp(model_.jump.landmarks);
    rows_.clear(), powers_.clear(), stored_ = 0;
  }

  const GridModel& model_;
  Sampler& sampler_;
  Lattice& lattice_;
  Labels& labels_;
  Discretizer discretize_;
  Profile landmarks_;
  std::map<int, std::unordered_map<Index, Masses>> rows_;  // by level and node
  std::map<int, std::vector<Masses>> powers_;              // by level
  std::pair<long long, double> stamp_;
  Index stored_ = 0;
};

}  // namespace jumpfilter
