// A chain whose rates, or those of its events, change in time.
//
// Where they change smoothly, a step is the commutator-free Magnus method of order 4: two flows at
// averages of the rates. That keeps a law positive, suits stiff chains, and leaves the smoother and
// the gradient nothing new to do. Each step is taken whole and in halves, which measures its error.
#pragma once

#include "jumpfilter/chain/held_flow.hpp"

namespace jumpfilter {

// The rates of one piece of time, and the weighted times at which they were read.
struct Reading {
  std::vector<double> rates;
  std::vector<std::pair<double, double>> nodes;
  const double* inputs = nullptr;
};

class VaryingRates {
 public:
  VaryingRates(const ChainModel& model, Workspace& workspace)
      : model_(model),
        workspace_(workspace),
        times_(1, most_points),
        values_(model.places(), most_points) {}

  void start() { step_ = infinity; }

  // A row that holds from now on. It must outlast any tape.
  void set_inputs(const double* row, int width) {
    inputs_ = row;
    shared_.resize(width);
    for (int k = 0; k < width; ++k) shared_[k] = Shared(row[k]);
  }

  // Of the chain, and of the channels for which needs(channel) holds.
  template <class Needs>
  const Reading& read(double time, Needs needs) {
    times_[0][0] = time;
    evaluate(1, needs);
    return average({{0, 1}});
  }

  // Moves the law, and calls note(reading, duration) before each flow if `notes`.
  template <class Note>
  void flow(Measure& law, const Mode& mode, double from, double duration, double max_step,
            bool careful, bool notes, Note note) {
    const auto needs = [&](std::size_t c) { return !mode.situation[c].empty(); };
    const auto take = [&](Measure& own, const Reading& reading, double length, bool is_noted) {
      if (is_noted) note(reading, length);
      held_.hold(mode, reading.rates.data(), length).apply(own, careful, workspace_.poller);
    };
    if (!model_.is_smooth) return take(law, read(from + duration / 2, needs), duration, notes);
    const auto moves = [](const Term& term) { return term.to >= 0; };
    const Scheme& scheme =
        std::any_of(mode.terms.begin(), mode.terms.end(), moves) ? magnus() : lobatto();
    // What changes abruptly at a knot is read on this side of it.
    const double least = 4 * DBL_EPSILON * std::max(std::abs(from), std::abs(from + duration));
    const double margin = std::min(least + 1e-15 * duration, duration / 2);
    for (double done = 0, attempts = 0; done < duration; ++attempts) {
      if (attempts > most_steps + duration / max_step)
        throw ModelError("the rates change too fast to follow at t = " + to_text(from + done) +
                         "; check their unit of time");
      const double wanted = std::min(step_, max_step), left = duration - done;
      const double length = left / std::max(1.0, std::ceil(left / wanted * (1 - 1e-9)));
      // A rate may be infinite at time 0, as Weibull's is, and there steps can be very short.
      const double shortest = std::min(4 * DBL_EPSILON * (std::abs(from) + done) + 1e-280, margin);
      const double first = std::min(shortest + 1e-15 * length, margin);
      for (std::size_t k = 0; k < scheme.points.size(); ++k)
        times_[0][k] =
            from + std::clamp(done + scheme.points[k] * length, first, duration - margin);
      evaluate(int(scheme.points.size()), needs);
      const auto take_all = [&](Measure& own, const std::vector<Weights>& flows, bool is_noted) {
        for (const Weights& weights : flows)
          take(own, average(weights), length / double(flows.size()), is_noted);
      };
      // Both ways would empty a state whose rate is vastly overestimated, and so seem to agree.
      double excess = quadrature_error(scheme, length) / most_quadrature_error;
      if (excess > 1 && length <= 2 * shortest)
        throw ModelError(
            "a rate grows too steeply to be integrated at t = " + to_text(from + done) +
            "; keep it finite there, as with (lag + c) in place of the lag");
      if (excess <= 1) {
        take_all(whole_ = law, scheme.whole, false), take_all(halved_ = law, scheme.halves, false);
        excess = distance(whole_, halved_) / scheme.tolerance;
      } else {
        excess *= 1e3;
      }
      const double factor = std::clamp(0.85 * std::pow(excess, -1 / scheme.power), 0.1, 4.0);
      step_ = std::max({factor * length, factor >= 1 ? wanted : 0, shortest});
      if (excess > 1 && length > 2 * shortest) continue;
      notes ? take_all(law, scheme.halves, true) : std::swap(law, halved_);
      done = length == left ? duration : done + length;
    }
  }

 private:
  static constexpr int most_points = 2 * group;
  static constexpr double most_steps = 1e7, most_quadrature_error = 1e-4;

  using Weights = std::vector<std::pair<int, double>>;  // on some of the points
  struct Scheme {
    // From the nodes of one step and the weights of each of its flows, which are equally long.
    Scheme(std::vector<double> nodes, std::vector<std::vector<double>> flows, double power,
           double tolerance)
        : power(power), tolerance(tolerance) {
      for (const auto& [first, width] : {std::pair{0.0, 1.0}, {0.0, 0.5}, {0.5, 0.5}})
        for (const auto& flow : flows) {
          Weights& weights = (width == 1 ? whole : halves).emplace_back();
          for (std::size_t k = 0; k < nodes.size(); ++k) {
            const double point = first + width * nodes[k];
            const auto place = std::find(points.begin(), points.end(), point) - points.begin();
            if (place == std::ptrdiff_t(points.size())) points.push_back(point);
            weights.emplace_back(int(place), flow[k]);
          }
        }
    }

    std::vector<double> points;  // as shares of the step
    std::vector<Weights> whole, halves;
    double power, tolerance;  // of the step in its error; of the difference between the two ways
  };

  // Both read the ends of a step, so they cannot miss a kernel that falls steeply after an event.
  static const Scheme& magnus() {
    static const Scheme own({0, 0.5, 1}, {{0.5, 2. / 3, -1. / 6}, {-1. / 6, 2. / 3, 0.5}}, 5, 2e-9);
    return own;
  }
  // If mass is only lost, the flows commute, and any rule of quadrature will do.
  static const Scheme& lobatto() {
    static const double inner = std::sqrt(3. / 28);
    static const Scheme own({0, 0.5 - inner, 0.5, 0.5 + inner, 1},
                            {{0.05, 49. / 180, 16. / 45, 49. / 180, 0.05}}, 9, 2e-9);
    return own;
  }

  template <class Needs>
  void evaluate(int count, Needs needs) {
    arguments_.start({times_[0]}, times_, 0);
    for (const Shared& input : shared_) arguments_.add(input);
    const auto add = [&](const Function& function, bool is_needed, std::size_t first) {
      const Shared zero;
      const Column* found = is_needed ? function(arguments_, count, stream_, workspace_) : nullptr;
      for (int k = 0; k < function.outputs(); ++k)
        copy(found ? found[k] : zero, values_[first + k], count);
    };
    add(*model_.varying, true, 0);
    for (std::size_t c = 0; c < model_.channels.size(); ++c)
      if (const auto& rates = model_.channels[c].rates)
        add(*rates, needs(c), model_.first_place(c));
  }

  const Reading& average(const Weights& weights) {
    reading_.rates.resize(values_.count());
    for (std::size_t place = 0; place < values_.count(); ++place) {
      double sum = 0;
      for (const auto& [point, weight] : weights) sum += weight * values_[place][point];
      reading_.rates[place] = std::max(sum, 0.0);  // it is negative only if the step is too long
    }
    reading_.nodes.clear();
    for (const auto& [point, weight] : weights)
      reading_.nodes.emplace_back(times_[0][point], weight);
    reading_.inputs = inputs_;
    return reading_;
  }

  // Of the worst rate's integral over a step, relative to that where it is above 1.
  double quadrature_error(const Scheme& scheme, double length) {
    double worst = 0;
    for (std::size_t place = 0; place < values_.count(); ++place) {
      const auto integral = [&](const std::vector<Weights>& flows) {
        double sum = 0;
        for (const Weights& weights : flows)
          for (const auto& [point, weight] : weights) sum += weight * values_[place][point];
        return sum * length / double(flows.size());
      };
      const double finer = integral(scheme.halves);
      worst = std::max(worst, std::abs(integral(scheme.whole) - finer) / std::max(finer, 1.0));
    }
    return worst;
  }

  // Relative, but for entries that are very small beside the largest.
  static double distance(Measure& a, Measure& b) {
    const auto flat = [](Measure& own) {
      return own.log_scale + (own.is_wide() ? own.flatten().log() : 0);
    };
    const double first = flat(a), second = flat(b), ratio = std::exp(first - second);
    const double floor = 1e-5 * *std::max_element(b.plain.begin(), b.plain.end());
    double worst = 0;
    for (int i = 0; i < a.size; ++i)
      worst = std::max(worst, std::abs(ratio * a.plain[i] - b.plain[i]) / (b.plain[i] + floor));
    if (!std::isfinite(ratio)) return infinity;
    return std::max(0.0, worst - 8 * DBL_EPSILON * std::abs(second));  // the rounding of the scales
  }

  const ChainModel& model_;
  Workspace& workspace_;
  Columns times_, values_;
  const double* inputs_ = nullptr;
  std::vector<Shared> shared_;
  Arguments arguments_;
  Stream stream_{{}, 0};
  Reading reading_;
  HeldFlow held_;
  Measure whole_, halved_;
  double step_ = infinity;
};

}  // namespace jumpfilter
