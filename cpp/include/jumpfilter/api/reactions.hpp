// Simulates and filters a network of reactions under mass action, event by event.
#pragma once

#include <map>
#include <set>

#include "jumpfilter/api/particles.hpp"
#include "jumpfilter/reaction/sparse.hpp"
#include "jumpfilter/signal/simulate.hpp"

namespace jumpfilter::api {

// Species are numbered from 0, and listed once for each molecule. The propensity is the rate times
// the number of ways to choose the reactants.
struct Reaction {
  std::vector<int> reactants, products;
  double rate = 0;
};

struct Network {
  std::vector<Reaction> reactions;
  std::vector<double> initial;  // the count of each species
};

struct Paths {
  std::size_t n = 1;
  std::uint64_t seed = 0;
  int threads = 1;
};

// The log density of the datum with that index, given the counts. Several threads may call it.
using CountFactor = std::function<double(const Eigen::VectorXd& counts, std::size_t index)>;

namespace detail {

class Constants final : public Function {
 public:
  explicit Constants(const std::vector<double>& values)
      : values_(values.begin(), values.end()), columns_(values_.begin(), values_.end()) {}
  Constants(const Constants&) = delete;

  int outputs() const override { return int(columns_.size()); }
  const Column* operator()(const Arguments&, int, Stream&, Workspace&) const override {
    return columns_.data();
  }

 private:
  std::vector<Shared> values_;
  std::vector<Column> columns_;
};

// Its constant multiplies the falling powers of the counts.
inline SparseReaction sparse_form(const Reaction& reaction, int species, double& constant) {
  std::map<int, int> needed, change;
  constant = reaction.rate;
  for (int k : reaction.reactants) constant /= ++needed[k], --change[k];
  for (int k : reaction.products) ++change[k];
  SparseReaction found;
  for (const auto& [k, size] : change) {
    require(0 <= k && k < species, "a reaction has a species with no entry in initial");
    if (size != 0) found.changes.emplace_back(k, size);
  }
  if (reaction.reactants.size() <= 2) return found.reactants = reaction.reactants, found;
  const auto propensity = [=](const Eigen::VectorXd& x, double, double, Random&) {
    double total = constant;
    for (const auto& [k, count] : needed)
      for (int j = 0; j < count; ++j) total *= std::max(x[k] - j, 0.0);
    return total;
  };
  found.bound = pointwise<Eigen::VectorXd>(propensity, "a propensity", 0, species);
  return found;
}

inline Signal signal_of(const Network& network) {
  const std::size_t species = network.initial.size(), count = network.reactions.size();
  require(species >= 1 && species <= 1000, "a network needs from 1 to 1,000 species");
  require(count >= 1 && count <= 10'000, "a network needs from 1 to 10,000 reactions");
  Signal signal;
  for (double x : network.initial) {
    require(x >= 0 && x <= 1e15 && x == std::floor(x), "initial counts must be whole, to 1e15");
    signal.names.push_back("x[" + std::to_string(signal.names.size()) + "]");
  }
  std::vector<double> constants(count);
  std::vector<SparseReaction> reactions;
  std::vector<std::vector<int>> readers(species);
  for (const Reaction& own : network.reactions) {
    require(own.rate >= 0 && own.rate < infinity, "a rate must be finite and not negative");
    const int j = int(reactions.size());
    reactions.push_back(sparse_form(own, int(species), constants[j]));
    for (int k : own.reactants) readers[k].push_back(j);
  }
  for (SparseReaction& own : reactions) {
    std::set<int> dependents;
    for (const auto& [k, size] : own.changes)
      dependents.insert(readers[k].begin(), readers[k].end());
    own.dependents.assign(dependents.begin(), dependents.end());
  }
  signal.initial = std::make_shared<Constants>(network.initial);
  signal.reactions = std::make_shared<SparseReactions>(
      int(species), nullptr, std::make_shared<Constants>(constants), std::move(reactions));
  return signal;
}

}  // namespace detail

// A row for each path and time, the times of one path together, and a column for each species. The
// initial counts hold at the first time.
inline Table simulate(const Network& network, const std::vector<double>& times,
                      const Paths& paths = {}) {
  using detail::require;
  const Signal signal = detail::signal_of(network);
  require(!times.empty(), "give at least one time");
  detail::require_sorted(times, -infinity, infinity, "times");
  require(paths.n >= 1 && paths.n <= 1'000'000'000, "n must be from 1 to 1e9");
  require(paths.threads >= 1 && paths.threads <= 1024, "threads must be from 1 to 1024");
  const Timeline timeline{{}, {times.data(), times.size()}, {}, times.front(), times.back()};
  JumpBudget budget([](double) {});
  Simulator simulator(signal, timeline, paths.n, infinity, default_block_size, {paths.seed, 0, 0},
                      budget);
  simulator.logs_jumps = false;
  Table values(paths.n * times.size(), signal.dimension());
  Monitor monitor;
  Team team(paths.threads, monitor);
  simulator.run(values.data(), team);
  return values;
}

// As for a `Model`. No step is needed.
inline Estimates filter(const Network& network, const CountFactor& log_factor, const Data& data,
                        const std::vector<double>& at, const Particles& particles = {}) {
  detail::require(bool(log_factor), "give a log_factor");
  const Signal signal = detail::signal_of(network);
  Channel channel;
  channel.factor =
      detail::pointwise<Eigen::VectorXd>([&](const Eigen::VectorXd& x, double, double index,
                                             Random&) { return log_factor(x, std::size_t(index)); },
                                         "log_factor", -infinity, signal.dimension());
  return detail::run_particles(signal, channel, data, at, particles);
}

}  // namespace jumpfilter::api
