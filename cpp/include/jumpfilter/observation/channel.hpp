// What an observation does to the weight of a path: a running weight between knots, and a factor
// at each row of its record.
#pragma once

#include "jumpfilter/formula/function.hpp"

namespace jumpfilter {

struct Channel {
  // What is integrated along the path within the record's window; may be null.
  FunctionPtr integrand;

  // If set, the weight falls as exp(-sum of the integrals). If not, the integrals since the
  // previous row go to `factor`.
  bool running = false;

  // The integrand is the rate of events, and its mean is reported as their intensity.
  bool has_intensity = false;

  // The integrand reads the time, so its value may differ on the two sides of a knot.
  bool reads_time = false;

  // The log of a row's factor, from the time, the state, the integrals and the row's values. Any
  // further outputs are the state after the row.
  FunctionPtr factor;

  // Set if the rows restrict the state. It is like `factor`, but draws anew from the initial law
  // within the restriction. Such a channel's integrand serves only for the intensity.
  FunctionPtr restart;

  // If set, the state as it is just after each time at which the record has a row.
  FunctionPtr reset = {};

  int integrands() const { return integrand ? integrand->outputs() : 0; }
  int integrals() const { return running || restart ? 0 : integrands(); }
};

}  // namespace jumpfilter
