// The particle filter, for a model written as C++ functions of one state.
#pragma once

#include <Eigen/Core>

#include "jumpfilter/api/common.hpp"
#include "jumpfilter/particle/filter.hpp"
#include "jumpfilter/random/normal.hpp"

namespace jumpfilter::api {

// A model's only source of chance, so that a seed gives the same bits on any number of threads.
class Random {
 public:
  explicit Random(Stream& stream) : stream_(stream) {}

  double uniform() { return stream_.uniform(); }
  double exponential() { return stream_.exponential(); }
  double normal() { return draw_normal(stream_); }

 private:
  Stream& stream_;
};

// Several threads may call these at once.
template <int Dimension = 1>
struct Model {
  using State = Eigen::Matrix<double, Dimension, 1>;

  std::function<State(Random&)> initial;
  std::function<State(const State&, double time, double duration, Random&)> flow;  // with no jump
  std::function<double(const State&, double time)> jump_rate;                      // may be empty
  std::function<State(const State&, double time, Random&)> jump;  // the state after it

  // The log density of the datum with that index; for an event, the log of its rate.
  std::function<double(const State&, std::size_t index)> log_factor;
  std::function<double(const State&, double time)> event_rate;  // empty unless data are events
};

struct Data {
  double start = 0, end = 0;  // the initial law holds at `start`
  std::vector<double> times;
};

struct Particles {
  std::size_t n = 10'000;
  double max_step = infinity;  // must be set if the model has an event rate
  double threshold = 0.5;
  std::uint64_t seed = 0;
  int threads = 1;
};

// A row for each reported time.
struct Estimates {
  Table mean, cov;  // a row of `cov` is a flattened matrix
  Eigen::VectorXd ess;
  double loglik = 0;
};

namespace detail {

// body(state, time, the input after the state if there is one, random) gives a state or a number.
template <class State, class Body>
class Pointwise final : public Function {
 public:
  Pointwise(Body body, const char* name, double low, int dimension)
      : body_(std::move(body)), name_(name), low_(low), dimension_(dimension) {}

  int outputs() const override { return is_number ? 1 : dimension_; }

  const Column* operator()(const Arguments& in, int n, Stream& stream,
                           Workspace& workspace) const override {
    const Slice out = workspace.registers(outputs());
    const Column last = in[in.size() - 1];
    Random random(stream);
    State x = State::Zero(dimension_);
    for (int i = 0; i < n; ++i) {
      for (int k = 0; k < x.size(); ++k) x[k] = in[1 + k][i];
      const auto found = body_(x, in[0][i], last[i], random);
      if constexpr (is_number) {
        if (!(found >= low_ && found <= DBL_MAX))
          throw ModelError(name_ + " is " + to_text(found) + " at " + in.describe(i) +
                           "; mend that function");
        out[0][i] = found;
      } else {
        for (int k = 0; k < x.size(); ++k) out[k][i] = found[k];
      }
    }
    Column* results = workspace.columns(outputs());
    for (int k = 0; k < outputs(); ++k) results[k] = {out[k]};
    return results;
  }

 private:
  static constexpr bool is_number =
      std::is_same_v<double, std::invoke_result_t<Body, State&, double, double, Random&>>;

  Body body_;
  std::string name_;
  double low_;
  int dimension_;
};

template <class State, class Body>
FunctionPtr pointwise(Body body, const char* name = "", double low = 0,
                      int dimension = State::RowsAtCompileTime) {
  return std::make_shared<Pointwise<State, Body>>(std::move(body), name, low, dimension);
}

inline Estimates run_particles(const Signal& signal, const Channel& channel, const Data& data,
                               const std::vector<double>& at, const Particles& particles) {
  require(particles.n >= 1 && particles.n <= 1'000'000'000, "n must be from 1 to 1e9");
  require(particles.threads >= 1 && particles.threads <= 1024, "threads must be from 1 to 1024");
  require(particles.threshold >= 0 && particles.threshold <= 1, "threshold must be from 0 to 1");
  require(std::isfinite(data.end - data.start) && data.start <= data.end,
          "start and end must be finite and in order");
  require_sorted(data.times, data.start, data.end, "times");
  require_sorted(at, data.start, infinity, "at");
  const double end = std::max(data.end, at.empty() ? data.end : at.back());
  require(particles.max_step > 0 && (end - data.start) / particles.max_step <= 1e10,
          "max_step must be positive, and give at most 1e10 steps");
  const std::size_t d = signal.dimension();
  std::vector<double> indices(data.times.size()), running(at.size());
  std::iota(indices.begin(), indices.end(), 0.0);
  const Record record{data.start, data.end, {data.times.data(), indices.size()}, indices.data(), 1};
  Estimates found{Table(at.size(), d), Table(at.size(), d * d), Eigen::VectorXd(at.size())};
  Report report;
  report.mean = {found.mean.data(), d}, report.cov = {found.cov.data(), d * d};
  report.ess = {found.ess.data(), 1}, report.loglik = {running.data(), 1};

  ParticleSettings settings;
  settings.particles = particles.n, settings.max_step = particles.max_step,
  settings.threshold = particles.threshold;
  ParticleFilter stepper(signal, {channel}, settings, {particles.seed, 0, 0});
  Monitor monitor;
  Team team(particles.threads, monitor);
  stepper.advance({{record}, {at.data(), at.size()}, {}, data.start, end}, report, team);
  for (const Impossible& datum : stepper.diagnostics().impossible)
    throw ModelError(
        "the datum at t = " + to_text(datum.time) +
        " is impossible for every particle; check it and the model, or use more particles");
  found.loglik = stepper.loglik();
  return found;
}

}  // namespace detail

// The law at each of the sorted times `at`, given the data up to and including it. Throws
// std::invalid_argument for bad arguments, and std::runtime_error if the model fails or the data
// is impossible.
template <int Dimension>
Estimates filter(const Model<Dimension>& model, const Data& data, const std::vector<double>& at,
                 const Particles& particles = {}) {
  using State = typename Model<Dimension>::State;
  using detail::pointwise, detail::require;
  require(model.initial && model.flow && model.log_factor,
          "set the model's initial, flow and log_factor");
  require(!model.jump_rate == !model.jump, "set both jump_rate and jump, or neither");
  require(!model.event_rate || particles.max_step < infinity,
          "set max_step, the step over which the event rate is integrated");

  Signal signal;
  signal.initial = pointwise<State>(
      [&](const State&, double, double, Random& random) { return model.initial(random); });
  signal.flow = pointwise<State>(std::cref(model.flow));
  if (model.jump) {
    signal.rate = pointwise<State>(
        [&](const State& x, double t, double, Random&) { return model.jump_rate(x, t); },
        "jump_rate");
    signal.jump = pointwise<State>(
        [&](const State& x, double t, double, Random& random) { return model.jump(x, t, random); });
  }
  Channel channel;
  channel.factor =
      pointwise<State>([&](const State& x, double, double index,
                           Random&) { return model.log_factor(x, std::size_t(index)); },
                       "log_factor", -infinity);
  if (model.event_rate) {
    channel.integrand = pointwise<State>(
        [&](const State& x, double t, double, Random&) { return model.event_rate(x, t); },
        "event_rate");
    channel.running = channel.reads_time = true;
  }

  return detail::run_particles(signal, channel, data, at, particles);
}

}  // namespace jumpfilter::api
