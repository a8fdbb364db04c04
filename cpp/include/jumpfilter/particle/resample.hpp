// Resampling. Every scheme scatters points over the cumulative weights; a particle's offspring
// are the points that fall in its stretch. Counting the points below each cumulative weight lets
// the blocks work independently, and without data-dependent branches for the default scheme.
#pragma once

#include <cstdint>
#include <vector>

#include "jumpfilter/particle/weights.hpp"
#include "jumpfilter/random/stream.hpp"
#include "jumpfilter/run/team.hpp"

namespace jumpfilter {

enum class Resampling { systematic, stratified, residual, multinomial };

class Resampler {
 public:
  explicit Resampler(Blocks blocks) : blocks_(blocks), edges_(blocks.count() + 1) {}

  // The parent of each new particle, in ascending order. The weights must be settled.
  const std::vector<std::uint32_t>& operator()(const Weights& weights, Resampling scheme,
                                               Stream& stream, Team& team) {
    const std::size_t n = blocks_.particles;
    if (scheme == Resampling::systematic) return systematic(weights, stream.uniform(), team);
    points_.resize(padded(n + 1));
    if (scheme == Resampling::stratified) {
      measure<false>(weights, team);
      stream.uniforms(points_.data(), int(n));
      assign<false>(weights, team, [&](double position, std::int64_t) {
        const auto stratum = std::min(std::int64_t(position), std::int64_t(n) - 1);
        return stratum + (points_[stratum] < position - double(stratum));
      });
    } else if (scheme == Resampling::residual) {
      independent<true>(weights, stream, team);
    } else {
      independent<false>(weights, stream, team);
    }
    return parents_;
  }

  // Points at shift, shift + 1, ..., with 0 < shift < 1.
  const std::vector<std::uint32_t>& systematic(const Weights& weights, double shift, Team& team) {
    measure<false>(weights, team);
    assign<false>(weights, team, [lead = 1 - shift](double position, std::int64_t) {
      return std::int64_t(position + lead);
    });
    return parents_;
  }

 private:
  // What lies before a block: expected offspring left to chance, and offspring given outright.
  struct Edge {
    double position = 0;
    std::int64_t certain = 0;
  };

  double expected_per_value(const Weights& weights, std::size_t block) const {
    return weights.scale(block) * (double(blocks_.particles) / weights.total());
  }

  // With KeepWhole, the whole part of a particle's expected offspring is given outright.
  template <bool KeepWhole>
  static void pass(Edge& edge, double expected) {
    const std::int64_t whole = KeepWhole ? std::int64_t(expected) : 0;
    edge.position += KeepWhole ? expected - double(whole) : expected;
    edge.certain += whole;
  }

  template <bool KeepWhole>
  void measure(const Weights& weights, Team& team) {
    if constexpr (KeepWhole) {
      team.for_each(blocks_.count(), [&](std::size_t b, int) {
        const double scale = expected_per_value(weights, b);
        Edge own;
        for (int i = 0; i < blocks_.size(b); ++i) pass<true>(own, scale * weights.values(b)[i]);
        edges_[b + 1] = own;
      });
    }
    for (std::size_t b = 0; b < blocks_.count(); ++b) {
      const Edge own = KeepWhole ? edges_[b + 1]
                                 : Edge{expected_per_value(weights, b) * weights.tally(b).sum, 0};
      edges_[b + 1] = {edges_[b].position + own.position, edges_[b].certain + own.certain};
      if (own.position > 0 || own.certain > 0) last_block_ = b;
    }
  }

  // Independent points, already sorted: the partial sums of exponential draws, rescaled.
  template <bool KeepWhole>
  void independent(const Weights& weights, Stream& stream, Team& team) {
    measure<KeepWhole>(weights, team);
    const std::int64_t count =
        std::max<std::int64_t>(0, std::int64_t(blocks_.particles) - edges_.back().certain);
    stream.exponentials(points_.data(), int(count + 1));
    for (std::int64_t i = 0; i < count; ++i) points_[i + 1] += points_[i];
    const double stretch = count ? points_[count] / edges_.back().position : 0;
    points_[count] = infinity;
    assign<KeepWhole>(weights, team, [&](double position, std::int64_t known) {
      const double limit = position * stretch;
      if (known < 0)
        return std::int64_t(std::lower_bound(&points_[0], &points_[count], limit) - &points_[0]);
      while (points_[known] < limit) ++known;
      return known;
    });
  }

  // below(position, known) counts the points before a position; `known` is the count at an
  // earlier position, or -1.
  template <bool KeepWhole, class Below>
  void assign(const Weights& weights, Team& team, Below below) {
    const auto n = std::int64_t(blocks_.particles);
    parents_.resize(n);
    team.for_each(last_block_ + 1, [&](std::size_t b, int) {
      const auto offspring_before = [&](const Edge& edge) {
        return std::min(n, edge.certain + below(edge.position, -1));
      };
      const std::int64_t first = offspring_before(edges_[b]);
      const std::int64_t last = b == last_block_ ? n : offspring_before(edges_[b + 1]);
      if (first >= last) return;
      // Places that rounding leaves over go to the last particle with any weight.
      const double scale = expected_per_value(weights, b), *values = weights.values(b);
      int size = blocks_.size(b);
      while (size > 1 && values[size - 1] == 0) --size;

      // Each particle marks where its offspring begin; a childless one is overwritten by the next.
      std::uint32_t* parents = parents_.data();
      std::fill(parents + first, parents + last, 0);
      const auto base = std::uint32_t(blocks_.first(b));
      Edge edge = edges_[b];
      std::int64_t known = below(edge.position, -1), place = first;
      for (int i = 0; i < size && place < last; ++i) {
        parents[place] = base + i;
        pass<KeepWhole>(edge, scale * values[i]);
        known = below(edge.position, known);
        place = edge.certain + known;
      }
      std::uint32_t parent = 0;
      for (std::int64_t j = first; j < last; ++j)
        parents[j] = parent = std::max(parent, parents[j]);
    });
  }

  Blocks blocks_;
  std::vector<Edge> edges_;
  std::size_t last_block_ = 0;  // the last one with any weight
  std::vector<double> points_;
  std::vector<std::uint32_t> parents_;
};

}  // namespace jumpfilter
