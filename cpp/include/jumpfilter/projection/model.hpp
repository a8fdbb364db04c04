// A reaction network and its data, as finite state projection sees them.
#pragma once

#include "jumpfilter/formula/function.hpp"

namespace jumpfilter {

struct ProjectionChannel {
  FunctionPtr factor;      // the log of a row's, from the time, the state and the row; may be null
  FunctionPtr intensity;   // to be reported; may be null
  bool running = false;    // the intensities are those of events, and take mass within the window
  std::vector<int> reset;  // species that go to 0 just after each time at which there is a row
};

struct ProjectionModel {
  Names names;                               // of the species
  std::vector<std::vector<double>> changes;  // by reaction, then by species

  // From the time, the state and the conditions on the labels: the propensity of each reaction
  // after which they hold, the total of all propensities, and whether they hold now.
  FunctionPtr rates;
  bool reads_time = false;  // it or an intensity does, and is constant between the breaks

  // The conditions that ask for nothing. If there are any, the rows of the first channel hold the
  // conditions from then on, and whether a reaction fires to meet them.
  std::vector<double> free;
  std::vector<ProjectionChannel> channels;

  // The initial law is the product of these: by species, each count with its probability.
  std::vector<std::vector<std::pair<double, double>>> initial;

  int species() const { return int(names.size()); }
  int reactions() const { return int(changes.size()); }
};

// A unit of work is one entry of the generator times one mass, and takes about half a nanosecond.
struct ProjectionLimits {
  std::size_t states = 0;
  double work = 0;       // for a record, besides the next two
  double per_event = 0;  // for each reaction that is expected to fire
  double per_row = 0;
  double tape = 0;  // in bytes, for a smoother
};

struct TooManyStates : std::runtime_error {
  using std::runtime_error::runtime_error;
};

}  // namespace jumpfilter
