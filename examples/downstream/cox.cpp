// A particle filter for the rate of events, whose logarithm diffuses and jumps.
// It reads the years of the coal-mine disasters from the standard input, below one heading.
#include <iostream>
#include <jumpfilter/api/particles.hpp>

namespace jf = jumpfilter::api;

int main() {
  using State = jf::Model<1>::State;
  jf::Model<1> model;
  model.initial = [](jf::Random& random) { return State(1 + 0.5 * random.normal()); };
  model.flow = [](const State& x, double, double duration, jf::Random& random) {
    return State(x[0] + 0.05 * std::sqrt(duration) * random.normal());
  };
  model.jump_rate = [](const State&, double) { return 0.03; };
  model.jump = [](const State& x, double, jf::Random& random) {
    return State(x[0] + random.normal());
  };
  model.event_rate = [](const State& x, double) { return std::exp(x[0]); };
  model.log_factor = [](const State& x, std::size_t) { return x[0]; };

  jf::Data data{1851, 1963, {}};
  std::cin.ignore(100, '\n');
  for (double year; std::cin >> year;) data.times.push_back(year);

  jf::Particles particles;
  particles.n = 20'000, particles.max_step = 0.25, particles.threads = 2;
  const jf::Estimates found = jf::filter(model, data, {1963}, particles);
  std::cout << "loglik " << found.loglik << "\nmean " << found.mean(0, 0) << "\nvar "
            << found.cov(0, 0) << '\n';
}
