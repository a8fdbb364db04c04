// A Timeline over NumPy arrays, which it keeps alive.
#pragma once

#include "common.hpp"
#include "jumpfilter/observation/timeline.hpp"

namespace jumpfilter::bindings {

struct OwnedTimeline : Timeline {
  std::vector<Doubles> arrays;

  Times keep(const Doubles& array) {
    arrays.push_back(array);
    return {array.data(), std::size_t(array.size())};
  }
};

}  // namespace jumpfilter::bindings
