// What a filter is asked to write at the timeline's reports.
#pragma once

#include <cstddef>
#include <vector>

#include "jumpfilter/formula/function.hpp"

namespace jumpfilter {

// The caller's memory for one field: a row of `width` values for each report.
struct Field {
  double* data = nullptr;
  std::size_t width = 0;

  double* operator[](std::size_t row) const { return data + row * width; }
};

struct Report {
  std::vector<double> levels;  // of the quantiles
  FunctionPtr expected;        // its outputs' expectations are wanted; may be null

  Field loglik;      // 1: of the data so far
  Field mean;        // dimension
  Field cov;         // dimension * dimension
  Field quantiles;   // levels * dimension
  Field expect;      // outputs of `expected`
  Field intensity;   // the integrands of the channels that have one, in order
  Field probs;       // one for each state of a finite chain
  Field ess;         // 1
  Field jump_prob;   // 1: of a jump since the previous report
  Field mean_error;  // dimension: of Monte Carlo
  Field density;     // any number of states, then the density at each
  Field decoded;     // 1: a state of the most probable sequence
  Field draws;       // any number of states * dimension: an evenly weighted sample
  Field sample;      // the same, for a smoother whose `draws` are paths

  // Tied reports all get what was written to the first of them.
  void repeat(std::size_t first, std::size_t last) const {
    if (last > first + 1) copy_first(first, last);
  }

  __attribute__((noinline)) void copy_first(std::size_t first, std::size_t last) const {
    for (std::size_t row = first + 1; row < last; ++row)
      for (auto field : fields)
        std::copy_n((this->*field)[first], (this->*field).width, (this->*field)[row]);
  }

  // The same report from a later row on, for the next of several timelines.
  Report from(std::size_t row) const {
    Report rest = *this;
    for (auto field : fields) (rest.*field).data = (this->*field)[row];
    return rest;
  }

 private:
  static constexpr Field Report::* fields[] = {
      &Report::loglik,  &Report::mean,      &Report::cov,        &Report::quantiles,
      &Report::expect,  &Report::intensity, &Report::probs,      &Report::ess,
      &Report::draws,   &Report::jump_prob, &Report::mean_error, &Report::decoded,
      &Report::density, &Report::sample};
};

// Data that has probability zero under the model.
struct Impossible {
  double time;
  int channel;  // -1 if a weight that the signal itself carries fell to zero
  std::size_t row;
};

}  // namespace jumpfilter
