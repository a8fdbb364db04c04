#include <numeric>

#include "check.hpp"
#include "jumpfilter/particle/quantiles.hpp"
#include "jumpfilter/particle/resample.hpp"

using namespace jumpfilter;

namespace {

constexpr Resampling schemes[] = {Resampling::systematic, Resampling::stratified,
                                  Resampling::residual, Resampling::multinomial};

Weights weights_of(const std::vector<double>& values, int block_size) {
  Weights weights({values.size(), block_size});
  for (std::size_t b = 0; b < weights.blocks.count(); ++b) {
    for (int i = 0; i < weights.blocks.size(b); ++i)
      weights.logs(b)[i] = std::log(values[weights.blocks.first(b) + i]);
    weights.refresh(b);
  }
  weights.settle();
  return weights;
}

// Sums to its length. It has scattered zeros, and with blocks of 8, whole blocks without weight.
std::vector<double> uneven_weights() {
  Stream stream({1, 2, 3}, 0);
  std::vector<double> values(43);
  for (std::size_t i = 0; i < values.size(); ++i)
    values[i] = i % 5 == 0 || i / 8 == 2 || i > 37 ? 0 : stream.exponential();
  const double mean = std::accumulate(values.begin(), values.end(), 0.0) / values.size();
  for (double& value : values) value /= mean;
  return values;
}

}  // namespace

TEST(an_extreme_shift_never_picks_a_particle_without_weight) {
  std::vector<double> values(10, 0.1);
  values.push_back(0);
  Monitor monitor;
  Team team(1, monitor);
  for (int block_size : {8, 16}) {
    const Weights weights = weights_of(values, block_size);
    Resampler resampler(weights.blocks);
    for (double shift : {1 - 0x1p-53, 0x1p-53}) {
      const auto& parents = resampler.systematic(weights, shift, team);
      CHECK(parents.size() == 11 && parents.front() == 0 && parents.back() == 9);
    }
  }
}

TEST(offspring_have_the_mean_and_the_spread_of_their_scheme) {
  const auto values = uneven_weights();
  const std::size_t n = values.size();
  const Weights weights = weights_of(values, 8);
  Monitor monitor;
  Team team(1, monitor);
  Resampler resampler(weights.blocks);
  Stream stream({4, 5, 6}, 0);
  constexpr int rounds = 40'000;
  double left_to_chance = 0;
  for (double value : values) left_to_chance += value - std::floor(value);
  for (Resampling scheme : schemes) {
    std::vector<double> sums(n), squares(n);
    for (int round = 0; round < rounds; ++round) {
      const auto& parents = resampler(weights, scheme, stream, team);
      CHECK(parents.size() == n && std::is_sorted(parents.begin(), parents.end()));
      std::vector<int> counts(n);
      for (auto parent : parents) ++counts.at(parent);
      for (std::size_t i = 0; i < n; ++i) {
        sums[i] += counts[i];
        squares[i] += (counts[i] - values[i]) * (counts[i] - values[i]);
      }
    }
    double position = 0;
    for (std::size_t i = 0; i < n; position += values[i++]) {
      const double w = values[i], part = w - std::floor(w);
      double variance = scheme == Resampling::systematic    ? part * (1 - part)
                        : scheme == Resampling::residual    ? part * (1 - part / left_to_chance)
                        : scheme == Resampling::multinomial ? w * (1 - w / n)
                                                            : 0;
      for (std::size_t k = 0; k < n && scheme == Resampling::stratified; ++k) {
        const double overlap =
            std::max(0.0, std::min(position + w, k + 1.0) - std::max(position, double(k)));
        variance += overlap * (1 - overlap);
      }
      CHECK(std::abs(sums[i] / rounds - w) <= 5 * std::sqrt(variance / rounds));
      // For sums of indicators the fourth central moment is at most v + 3 v^2.
      CHECK(std::abs(squares[i] / rounds - variance) <=
            5 * std::sqrt((variance + 2 * variance * variance) / rounds));
    }
  }
}

TEST(quantiles_are_those_of_a_full_sort) {
  Stream stream({7, 8, 9}, 0);
  std::vector<double> values(1000), states(padded(1000));
  std::vector<std::pair<double, double>> sorted;
  for (std::size_t i = 0; i < values.size(); ++i) {
    values[i] = i % 7 ? stream.exponential() : 0;
    states[i] = i % 3 ? std::tan(3.14 * (stream.uniform() - 0.5)) : 1;  // heavy tails and an atom
    if (values[i] > 0) sorted.emplace_back(states[i], values[i]);
  }
  std::sort(sorted.begin(), sorted.end());
  const double total = std::accumulate(values.begin(), values.end(), 0.0);
  const std::vector<double> levels{0.5, 0, 0.001, 0.3, 0.3, 0.7, 0.999, 1};
  std::vector<double> found(levels.size());
  Quantiles()(states.data(), weights_of(values, 64), 0.3, 2, levels, found.data(), 1);
  for (std::size_t q = 0; q < levels.size(); ++q) {
    std::size_t i = 0;
    for (double sum = sorted[0].second; sum < levels[q] * total && i + 1 < sorted.size();)
      sum += sorted[++i].second;
    CHECK(found[q] == sorted[i].first);
  }
}

TEST(the_generator_is_sfc64) {
  // NumPy's SFC64 from the state (1, 2, 3, 4) gives this as its 1000th word.
  constexpr std::uint64_t expected = 0xf6de356c5c722459;
  Sfc64<std::uint64_t> single{1, 2, 3, 4};
  Sfc64<Bits> packed{Bits{} + 1, Bits{} + 2, Bits{} + 3, Bits{} + 4};
  for (int i = 0; i < 999; ++i) single.next(), packed.next();
  CHECK(single.next() == expected && packed.next()[lanes - 1] == expected);
}
