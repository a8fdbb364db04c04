// The timelines of one or more independent records, over NumPy arrays that it keeps alive.
#pragma once

#include "common.hpp"
#include "jumpfilter/observation/timeline.hpp"

namespace jumpfilter::bindings {

struct Timelines {
  std::vector<Timeline> each;
  std::size_t reports = 0;  // in all
  std::vector<Doubles> arrays;
};

}  // namespace jumpfilter::bindings
