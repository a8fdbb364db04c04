// Monte Carlo errors from one run. Families of particles with different ancestors are nearly
// independent, so their spread measures the error (Chan and Lai; Lee and Whiteley). Ancestors
// from too long ago are too few, so the lag adapts: it is the longest that leaves enough families.
//
// Resampling keeps the particles in order, so a family is a run of neighbours, and the whole tree
// is held by the generation in which each particle last shared an ancestor with the next.
#pragma once

#include <cstdint>
#include <vector>

#include "jumpfilter/particle/weights.hpp"

namespace jumpfilter {

class Genealogy {
 public:
  explicit Genealogy(std::size_t particles)
      : n_(particles), most_overlap_(1.5 / std::sqrt(double(particles))), kinship_(n_), spare_(n_) {
    restart();
  }

  // The particles are unrelated and evenly weighted.
  void restart() {
    std::fill(kinship_.begin(), kinship_.end(), 0);
    generation_ = oldest_ = 1;
    found_families();
  }

  // Takes the weights just before resampling, and the parents that it chose.
  void descend(const Weights& weights, const std::uint32_t* parents) {
    const double added = added_variance(weights);
    variance_ += added, rises_ += std::max(added, 0.0);
    ++generation_;
    for (std::size_t j = 0; j + 1 < n_; ++j) {
      std::uint64_t latest = generation_;
      for (std::size_t i = parents[j]; i < parents[j + 1]; ++i)
        latest = std::min(latest, kinship_[i]);
      spare_[j] = latest;
    }
    std::swap(kinship_, spare_);
    for (found_families(); overlap_ > most_overlap_ && oldest_ < generation_; found_families())
      oldest_ += 1 + (generation_ - oldest_) / 8;
  }

  double loglik_error(const Weights& weights) const {
    // Weights may even out again, but where a large family's do, the estimate is mostly noise.
    const double added = added_variance(weights);
    return std::sqrt(std::max(variance_ + added, (rises_ + std::max(added, 0.0)) / 3));
  }

  double mean_error(const Weights& weights, const double* values) const {
    double mean = 0, squares = 0;
    for_particles(weights, [&](std::size_t i, double weight) { mean += weight * values[i]; });
    const double overlap = for_families(
        weights, [&](std::size_t i) { return values[i] - mean; },
        [&](double sum) { squares += sum * sum; });
    // The families' own mean takes up some of their spread.
    if (overlap < 0.5) return std::sqrt(squares / (1 - overlap));
    // One family rules, and is worth no more than one draw.
    double variance = 0;
    for_particles(weights, [&](std::size_t i, double weight) {
      variance += weight * std::pow(values[i] - mean, 2);
    });
    return std::sqrt(std::max(2 * squares, variance));
  }

  void transfer(Archive& archive) {
    for (std::uint64_t& own : kinship_) archive(own);
    archive(generation_, oldest_, overlap_, variance_, rises_);
    archive.require(0 < oldest_ && oldest_ <= generation_ && generation_ < std::uint64_t{1} << 60);
  }

 private:
  template <class Visit>
  static void for_particles(const Weights& weights, Visit visit) {
    for (std::size_t b = 0; b < weights.blocks.count(); ++b) {
      const double scale = weights.scale(b) / weights.total(), *own = weights.values(b);
      const std::size_t first = weights.blocks.first(b);
      for (int i = 0, n = weights.blocks.size(b); i < n; ++i) visit(first + i, scale * own[i]);
    }
  }

  // Passes on each family's weighted sum of the terms. Returns the sum of their squared weights.
  template <class Term, class Use>
  double for_families(const Weights& weights, Term term, Use use) const {
    double weight = 0, sum = 0, overlap = 0;
    for_particles(weights, [&](std::size_t i, double own) {
      weight += own, sum += own * term(i);
      const double ends = kinship_[i] < oldest_;  // no branch: it would be unpredictable
      overlap += ends * weight * weight;
      use(ends * sum);
      weight *= 1 - ends, sum *= 1 - ends;
    });
    return overlap;
  }

  // Weighing makes families unequal just as far as it makes the likelihood uncertain. Resampling
  // does so too but leaves the likelihood alone, so its part is left out.
  double added_variance(const Weights& weights) const {
    const double overlap = for_families(weights, [](std::size_t) { return 0.0; }, [](double) {});
    return (overlap - overlap_) / std::max(1 - overlap_, 0.5);
  }

  void found_families() {
    kinship_[n_ - 1] = 0;
    double squares = 0, size = 0;
    for (std::size_t i = 0; i < n_; ++i) {
      const double ends = kinship_[i] < oldest_;
      size += 1;
      squares += ends * size * size;
      size *= 1 - ends;
    }
    overlap_ = squares / (double(n_) * double(n_));
  }

  std::size_t n_;
  double most_overlap_;  // chosen for the coverage measured on the reference cases
  std::vector<std::uint64_t> kinship_, spare_;
  std::uint64_t generation_ = 1, oldest_ = 1;  // a family's kinship is at least the latter
  double overlap_ = 0;   // the sum of the families' squared weights after the last resampling
  double variance_ = 0;  // of the loglik, up to that resampling
  double rises_ = 0;     // the same without its falls
};

}  // namespace jumpfilter
