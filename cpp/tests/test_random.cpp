// The samplers whose details a test of the whole law could not see.
#include "check.hpp"
#include "jumpfilter/random/leftover.hpp"
#include "jumpfilter/signal/jump_search.hpp"

namespace {

// Pearson's statistic must lie within five standard deviations of its mean.
bool counts_fit(const std::vector<double>& counts, const std::vector<double>& means) {
  double sum = 0;
  for (std::size_t k = 0; k < counts.size(); ++k)
    sum += std::pow(counts[k] - means[k], 2) / means[k];
  return std::abs(sum - double(counts.size())) < 5 * std::sqrt(2.0 * double(counts.size()));
}

}  // namespace

// Few rectangles leave wide pieces, where trapezoids fit badly. Many leave thin steps.
TEST(the_leftover_is_the_density_less_the_rectangles) {
  for (const int layers : {3, 700}) {
    std::vector<double> widths;
    for (int k = 0; k < layers; ++k) widths.push_back(0.5 + 1.5 * k / layers);
    const jumpfilter::Leftover leftover(widths);
    const auto mass_below = [&](double x) {
      double mass = std::erf(x / std::sqrt(2.0));
      for (double width : widths) mass -= std::min(1.0, x / width) / leftover.slots;
      return mass / (1 - double(layers) / leftover.slots);
    };
    constexpr int draws = 1'000'000, bins = 200;
    std::vector<double> counts(2 * bins), means;
    for (int k = 0; k < 2 * bins; ++k)
      means.push_back(
          draws / 2 *
          ((k / 2 + 1 < bins ? mass_below((k / 2 + 1) / 50.0) : 1) - mass_below(k / 2 / 50.0)));
    jumpfilter::Stream stream({1, 2, 3}, layers);
    for (int i = 0; i < draws; ++i) {
      const double x = leftover.draw(stream);
      ++counts[2 * std::min(int(50 * std::abs(x)), bins - 1) + (x < 0)];
    }
    CHECK(counts_fit(counts, means));
  }
}

TEST(each_member_waits_an_exponential_time_at_its_own_rate) {
  constexpr int n = 43, rounds = 20'000, bins = 4;
  const jumpfilter::Shared duration(0.5), even(0.8);
  jumpfilter::Columns uneven(1, n);
  for (int i = 0; i < jumpfilter::padded(n); ++i)
    uneven[0][i] = i < n ? 0.05 + 0.3 * (i * i % 13) : 1e300;
  for (const jumpfilter::Column rate : {jumpfilter::Column(even), jumpfilter::Column{uneven[0]}}) {
    std::vector<double> counts(n * (bins + 1)), means;
    for (int i = 0; i < n; ++i) {
      const auto still = [&](int k) {
        return rounds * std::exp(-rate[i] * duration.values[0] * k / bins);
      };
      for (int k = 0; k <= bins; ++k) means.push_back(still(k) - (k < bins ? still(k + 1) : 0));
      counts[i * (bins + 1) + bins] = rounds;
    }
    jumpfilter::Stream stream({1, 2, 3}, 0);
    for (int round = 0; round < rounds; ++round) {
      int members[n];
      double waits[n];
      const int count = find_jumpers(rate, duration, n, stream, members, waits);
      for (int j = 0; j < count; ++j) {
        CHECK(members[j] < n && (j == 0 || members[j - 1] < members[j]));
        ++counts[members[j] * (bins + 1) + int(waits[j] / duration.values[0] * bins)];
        --counts[members[j] * (bins + 1) + bins];
      }
    }
    CHECK(counts_fit(counts, means));
  }
}
