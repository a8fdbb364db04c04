// A model written in C++, filtered with no Python involved.
#include "check.hpp"
#include "jumpfilter/api/particles.hpp"

using namespace jumpfilter;

namespace {

using State = api::Model<>::State;

template <class Body>
FunctionPtr pointwise(Body body) {
  return api::detail::pointwise<State>(body, "the test's function", -infinity);
}

constexpr std::size_t particles = 100'000;
const double times[] = {1, 2, 3}, samples[] = {1, -0.5, 2};

// Brownian motion from Normal(0, 1), sampled in unit noise.
ParticleFilter brownian_filter() {
  Signal signal;
  signal.initial =
      pointwise([](State&, double, double, api::Random& random) { return State(random.normal()); });
  signal.flow = pointwise([](State& x, double, double duration, api::Random& random) {
    return State(x[0] + std::sqrt(duration) * random.normal());
  });
  Channel channel;
  channel.factor = pointwise([](State& x, double, double sample, api::Random&) {
    return -std::pow(sample - x[0], 2) / 2 - std::log(2 * std::acos(-1.0)) / 2;
  });
  ParticleSettings settings;
  settings.particles = particles;
  return ParticleFilter(signal, {channel}, settings, {1, 2, 3});
}

struct Ending {
  double mean, variance, loglik, ess;
};

Ending advance(ParticleFilter& filter, std::size_t first, std::size_t last, int threads) {
  const double start = first, end = times[last - 1];
  const Timeline timeline{
      {{start, end, {times + first, last - first}, samples + first, 1}}, {&end, 1}, {}, start, end};
  Ending ending{};
  Report report;
  report.mean = {&ending.mean, 1};
  report.cov = {&ending.variance, 1};
  report.loglik = {&ending.loglik, 1};
  report.ess = {&ending.ess, 1};
  Monitor monitor;
  Team team(threads, monitor);
  filter.advance(timeline, report, team);
  return ending;
}

}  // namespace

TEST(particles_agree_with_the_kalman_recursion) {
  double mean = 0, variance = 1, loglik = 0;
  for (double y : samples) {
    const double spread = variance + 2;
    loglik -= ((y - mean) * (y - mean) / spread + std::log(2 * std::acos(-1.0) * spread)) / 2;
    variance = (variance + 1) / spread;
    mean += variance * (y - mean);
  }
  auto filter = brownian_filter();
  const Ending found = advance(filter, 0, 3, 1);
  const double error = 5 * std::sqrt(3 / found.ess);  // each sample adds about 1 / ess in variance
  CHECK(found.ess > particles / 10);
  CHECK(std::abs(found.mean - mean) < error && std::abs(found.variance - variance) < error);
  CHECK(std::abs(found.loglik - loglik) < error);
}

TEST(neither_threads_nor_chunks_change_a_bit) {
  auto whole = brownian_filter(), chunked = brownian_filter();
  const Ending expected = advance(whole, 0, 3, 1);
  advance(chunked, 0, 1, 3);
  const Ending found = advance(chunked, 1, 3, 2);
  CHECK(found.mean == expected.mean && found.variance == expected.variance);
  CHECK(found.loglik == expected.loglik);
}

TEST(the_failure_of_the_lowest_index_is_the_one_reported) {
  Monitor monitor;
  Team team(4, monitor);
  for (int round = 0; round < 200; ++round) {
    std::string reported;
    try {
      team.for_each(64, [](std::size_t index, int) {
        if (index % 16 == 13) throw std::runtime_error(std::to_string(index));
      });
    } catch (const std::runtime_error& error) {
      reported = error.what();
    }
    CHECK(reported == "13");
  }
}
