// The samplers, against their laws.
#include "check.hpp"
#include "jumpfilter/random/counts.hpp"
#include "jumpfilter/random/gamma.hpp"
#include "jumpfilter/signal/jump_search.hpp"

namespace {

// Pearson's statistic must lie within five standard deviations of its mean.
bool counts_fit(const std::vector<double>& counts, const std::vector<double>& means) {
  double sum = 0;
  for (std::size_t k = 0; k < counts.size(); ++k)
    sum += std::pow(counts[k] - means[k], 2) / means[k];
  return std::abs(sum - double(counts.size())) < 5 * std::sqrt(2.0 * double(counts.size()));
}

// fill(out, n, stream) makes the draws. The bins end at `edges`, and one more takes the rest.
template <class Fill, class Below>
bool follows(Fill fill, Below probability_up_to, const std::vector<double>& edges) {
  constexpr int n = 1000, rounds = 1000;
  std::vector<double> counts(edges.size() + 1), means;
  jumpfilter::Stream stream({1, 2, 3}, 0);
  jumpfilter::Columns out(1, n);
  for (int round = 0; round < rounds; ++round) {
    fill(out[0], n, stream);
    for (int i = 0; i < n; ++i)
      ++counts[std::lower_bound(edges.begin(), edges.end(), out[0][i]) - edges.begin()];
  }
  double reached = 0;
  for (const double edge : edges) {
    const double before = std::exchange(reached, probability_up_to(edge));
    means.push_back(n * rounds * (reached - before));
  }
  means.push_back(n * rounds * (1 - reached));
  return counts_fit(counts, means);
}

std::vector<double> spaced(double first, double last, double step) {
  std::vector<double> edges;
  for (double x = first; x <= last; x += step) edges.push_back(x);
  return edges;
}

// The distribution function of a count, from the logarithms of its masses.
template <class LogMass>
auto summed(LogMass log_mass) {
  return [=](double most) {
    double sum = 0;
    for (double k = 0; k <= most; ++k) sum += std::exp(log_mass(k));
    return sum;
  };
}

auto poisson_law(double mean) {
  return summed([=](double k) { return k * std::log(mean) - mean - std::lgamma(k + 1); });
}

// The counts within 3.5 standard deviations of the mean.
std::vector<double> counts_around(double mean, double variance) {
  const double reach = 3.5 * std::sqrt(variance);
  return spaced(std::max(0.0, std::floor(mean - reach)), mean + reach, 1);
}

}  // namespace

TEST(continuous_draws_follow_their_laws) {
  using jumpfilter::Stream;
  CHECK(follows([](double* out, int n, Stream& stream) { stream.uniforms(out, n); },
                [](double x) { return x; }, spaced(0.01, 0.995, 0.01)));
  CHECK(follows([](double* out, int n, Stream& stream) { stream.exponentials(out, n); },
                [](double x) { return -std::expm1(-x); }, spaced(0.05, 8, 0.05)));
  const auto normals = [](double* out, int n, Stream& stream) {
    jumpfilter::Ziggurat::instance().fill(stream, out, n, {{out, out, out, out}});
  };
  CHECK(follows(
      normals, [](double x) { return std::erfc(-x / std::sqrt(2.0)) / 2; }, spaced(-4, 4, 0.05)));
}

TEST(gamma_draws_follow_their_law) {
  const auto gammas = [](double shape) {
    return [=](double* out, int n, jumpfilter::Stream& stream) {
      draw_gammas(jumpfilter::Shared(shape), out, n, stream);
    };
  };
  CHECK(
      follows(gammas(0.5), [](double x) { return std::erf(std::sqrt(x)); }, spaced(0.05, 6, 0.05)));
  CHECK(follows(gammas(5), [](double x) { return 1 - poisson_law(x)(4); }, spaced(0.5, 15, 0.1)));
}

// Small means take inversion, and large ones rejection.
TEST(counts_follow_their_laws) {
  using jumpfilter::Shared, jumpfilter::Stream;
  for (const double mean : {3.0, 14.0, 17.0, 400.0}) {
    const double trials = 5 * mean, p = 0.2;
    const auto poissons = [=](double* out, int n, Stream& stream) {
      draw_poissons(Shared(mean), out, n, stream);
    };
    const auto binomials = [=](double* out, int n, Stream& stream) {
      draw_binomials(Shared(trials), Shared(p), out, n, stream);
    };
    const auto binomial_law = summed([=](double k) {
      return std::lgamma(trials + 1) - std::lgamma(k + 1) - std::lgamma(trials - k + 1) +
             k * std::log(p) + (trials - k) * std::log1p(-p);
    });
    CHECK(follows(poissons, poisson_law(mean), counts_around(mean, mean)));
    CHECK(follows(binomials, binomial_law, counts_around(mean, mean * (1 - p))));
  }
}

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
