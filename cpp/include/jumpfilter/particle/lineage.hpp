// The particles' states at past reports, for smoothing. Traced back from the present, they are a
// sample given all the data so far. Far back they have few ancestors, but there later data no
// longer matters, so a report is settled once enough data has followed it. That is counted in the
// unevenness of the weights at each resampling, which adapts the lag to the data.
#pragma once

#include <deque>
#include <numeric>
#include <vector>

#include "jumpfilter/observation/timeline.hpp"
#include "jumpfilter/particle/weights.hpp"

namespace jumpfilter {

class Lineage {
 public:
  using Indices = std::vector<std::uint32_t>;

  struct Snapshot {
    Range rows;
    double time;
    std::vector<std::vector<double>> columns;
  };

  static constexpr double least_lag = 7;  // about ten resamplings at half the effective size
  static constexpr std::size_t most_numbers = 1 << 25;

  explicit Lineage(std::size_t particles) : n_(particles), generations_(1) {}

  void note(Snapshot snapshot) {
    numbers_ += n_ * snapshot.columns.size();
    generations_.back().snapshots.push_back(std::move(snapshot));
  }

  // `unevenness` is the log of the number of particles over their effective size.
  void descend(const std::uint32_t* parents, double unevenness) {
    information_ += unevenness;
    if (generations_.size() == 1 && generations_[0].snapshots.empty()) generations_.clear();
    generations_.push_back({Indices(parents, parents + n_), information_, {}});
    numbers_ += n_;
  }

  bool is_full() const { return numbers_ > std::max(most_numbers, 8 * n_); }
  bool has_enough_lag() const { return information_ - generations_.front().information > 2 * lag; }

  // The last snapshot that `settle` would take, if any, and each particle's ancestor in it.
  const Snapshot* newest_beyond_lag(Indices& ancestors) const {
    ancestors.resize(n_);
    std::iota(ancestors.begin(), ancestors.end(), 0);
    for (auto own = generations_.rbegin(); own != generations_.rend(); ++own) {
      if (information_ - own->information >= lag && !own->snapshots.empty())
        return &own->snapshots.back();
      if (own + 1 != generations_.rend())
        for (std::uint32_t& index : ancestors) index = own->parents[index];
    }
    return nullptr;
  }

  // Calls use(snapshot, each particle's ancestor in it, the information since) and forgets the
  // snapshot: for all of them, or for those with enough lag, or for the older half if there is no
  // room.
  template <class Use>
  void settle(bool all, Use use) {
    std::size_t kept = all ? most_numbers + 8 * n_ : 0;
    const std::size_t room = std::max(most_numbers, 8 * n_) / 2;
    Indices ancestors(n_);
    std::iota(ancestors.begin(), ancestors.end(), 0);
    for (auto own = generations_.rbegin(); own != generations_.rend(); ++own) {
      const double since = information_ - own->information;
      std::vector<Snapshot>& snapshots = own->snapshots;
      std::size_t count = snapshots.size();
      while (count > 0 && since < lag && (kept += n_ * snapshots[count - 1].columns.size()) < room)
        --count;
      for (std::size_t k = 0; k < count; ++k) use(snapshots[k], ancestors, since);
      snapshots.erase(snapshots.begin(), snapshots.begin() + count);
      kept += n_;
      if (own + 1 != generations_.rend())
        for (std::uint32_t& index : ancestors) index = own->parents[index];
    }
    while (generations_.size() > 1 && generations_.front().snapshots.empty())
      generations_.pop_front();
    count_numbers();
  }

  // Drops the states that have no descendants, once there may be many. What is left grows with the
  // number of reports, and hardly with that of the particles.
  void prune() {
    if (numbers_ < 2 * pruned_ + 8 * n_) return;
    for (std::size_t g = generations_.size() - 1; g > 0; --g) {
      Indices &parents = generations_[g].parents, used = parents;
      used.erase(std::unique(used.begin(), used.end()), used.end());
      for (std::size_t j = 0, place = 0; j < parents.size(); ++j)
        parents[j] = std::uint32_t(place += used[place] != parents[j]);
      const auto keep_used = [&](auto& values) {
        for (std::size_t k = 0; k < used.size() && !values.empty(); ++k)
          values[k] = values[used[k]];
        values.resize(std::min(values.size(), used.size()));
        values.shrink_to_fit();
      };
      keep_used(generations_[g - 1].parents);
      for (Snapshot& snapshot : generations_[g - 1].snapshots)
        for (auto& column : snapshot.columns) keep_used(column);
    }
    count_numbers();
    pruned_ = numbers_;
  }

  // Calls use(snapshot, the particle's ancestor in it).
  template <class Use>
  void trace(std::uint32_t particle, Use use) const {
    for (auto own = generations_.rbegin(); own != generations_.rend(); ++own) {
      for (const Snapshot& snapshot : own->snapshots) use(snapshot, particle);
      if (own + 1 != generations_.rend()) particle = own->parents[particle];
    }
  }

  double lag = least_lag;

 private:
  struct Generation {
    Indices parents;         // in the generation before; ascending
    double information = 0;  // up to its birth
    std::vector<Snapshot> snapshots;
  };

  void count_numbers() {
    numbers_ = 0;
    for (const Generation& own : generations_) {
      numbers_ += own.parents.size();
      for (const Snapshot& snapshot : own.snapshots)
        numbers_ += snapshot.columns.size() * snapshot.columns[0].size();
    }
  }

  std::size_t n_, numbers_ = 0, pruned_ = 0;
  double information_ = 0;
  std::deque<Generation> generations_;
};

// Between any of the first `count` components of the particles and any of their ancestors'.
inline double strongest_correlation(const std::vector<std::vector<double>>& past,
                                    const Lineage::Indices& ancestors, const Columns& present,
                                    int count, const Weights& weights) {
  const std::size_t n = ancestors.size();
  std::vector<double> roots(n);
  for (std::size_t b = 0, i = 0; b < weights.blocks.count(); ++b)
    for (int j = 0; j < weights.blocks.size(b); ++j)
      roots[i++] = std::sqrt(weights.scale(b) * weights.values(b)[j] / weights.total());
  const auto standardised = [&](auto value) {
    std::vector<double> own(n);
    double mean = 0, squares = 0;
    for (std::size_t i = 0; i < n; ++i) mean += roots[i] * roots[i] * value(i);
    for (std::size_t i = 0; i < n; ++i)
      own[i] = roots[i] * (value(i) - mean), squares += own[i] * own[i];
    const double scale = squares > 1e-20 * mean * mean ? 1 / std::sqrt(squares) : 0;
    for (double& x : own) x *= scale;
    return own;
  };
  std::vector<std::vector<double>> now;
  for (int k = 0; k < count; ++k)
    now.push_back(standardised([&](std::size_t i) { return present[k][i]; }));
  double strongest = 0;
  for (int k = 0; k < count; ++k) {
    const auto then = standardised([&](std::size_t i) { return past[k][ancestors[i]]; });
    for (const auto& own : now)
      strongest = std::max(strongest,
                           std::abs(std::inner_product(own.begin(), own.end(), then.begin(), 0.0)));
  }
  return strongest;
}

}  // namespace jumpfilter
