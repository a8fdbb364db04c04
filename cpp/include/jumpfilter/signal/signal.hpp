// A signal, as the simulator and the particle filter see it: it flows, and at some rate it jumps.
#pragma once

#include <vector>

#include "jumpfilter/reaction/simulator.hpp"
#include "jumpfilter/signal/clock.hpp"

namespace jumpfilter {

// Each function takes the time and the state, and may draw random numbers.
struct Signal {
  FunctionPtr initial;  // a draw from the initial law; the state it is given means nothing
  FunctionPtr flow;     // also takes a duration; the state after it, if there is no jump
  FunctionPtr rate;     // the jump rate, held fixed up to the next step or jump; null if no jumps
  FunctionPtr jump;     // the state just after a jump

  // How long a draw from `initial` must move to reach the initial law. This serves stationary
  // laws that have no closed form.
  double warm_up = 0;

  // How the motion depends on its starting point, where that is simple. With `additive`, starting
  // from x and not 0 adds x exp(-decay t); with `multiplicative`, from x and not 1, it scales by x.
  enum class Start { general, additive, multiplicative };
  Start start = Start::general;
  std::vector<double> decay;

  int hidden = 0;  // so many of the last components are not reported
  // If set, the last component gathers log weight, which the particle filter takes out after each
  // step.
  bool guided = false;
  static constexpr double no_weight = -1e300;  // stands for -infinity, as states must be finite

  Names names = {};  // for messages

  // If set, it takes the place of the flow, the rate and the jump.
  std::shared_ptr<const ReactionSimulator> reactions = {};

  Clock clock = {};
  FunctionPtr reset = {};  // what a simulation does to the state after it has recorded it

  // If set, `rate` gives the time until the next jump, which the signal has already chosen.
  bool schedules_jumps = false;

  // If set, the jumps of a step follow its flow, which costs Euler's scheme no order of accuracy.
  bool jumps_last = false;
  // If set, a simulation uses it as the flow. Its state has two more components: an exponential
  // draw that the rate of jumps uses up, and that rate.
  FunctionPtr spending = {};
  // If set, the flow and the clock's step may leave a state that is not finite. It stays so.
  bool checks_late = false;

  // Whether the end of a step is the same whenever in it the jumps come.
  bool jumps_commute() const {
    const auto is_zero = [](double rate) { return rate == 0; };
    return start != Start::general && std::all_of(decay.begin(), decay.end(), is_zero);
  }

  int dimension() const { return initial->outputs(); }
};

}  // namespace jumpfilter
