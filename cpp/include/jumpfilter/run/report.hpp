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

  Field loglik;     // 1: of the data so far
  Field mean;       // dimension
  Field cov;        // dimension * dimension
  Field quantiles;  // levels * dimension
  Field expect;     // outputs of `expected`
  Field intensity;  // the integrands of the channels that have one, in order
  Field ess;        // 1
  Field draws;      // any number of states * dimension: an evenly weighted sample of the filter

  // Tied reports all get what was written to the first of them.
  void repeat(std::size_t first, std::size_t last) const {
    for (const Field& field : {loglik, mean, cov, quantiles, expect, intensity, ess, draws})
      for (std::size_t row = first + 1; row < last; ++row)
        std::copy_n(field[first], field.width, field[row]);
  }
};

// Data that has probability zero under the model.
struct Impossible {
  double time;
  int channel;
  std::size_t row;
};

}  // namespace jumpfilter
