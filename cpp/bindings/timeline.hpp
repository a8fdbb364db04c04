// The timelines of one or more independent records, over NumPy arrays that it keeps alive.
#pragma once

#include "common.hpp"
#include "jumpfilter/observation/timeline.hpp"
#include "jumpfilter/run/report.hpp"

namespace jumpfilter::bindings {

struct Timelines {
  std::vector<Timeline> each;
  std::size_t reports = 0;  // in all
  std::vector<Doubles> arrays;

  // From fields that have a row for each datum of a channel, those of one record.
  std::vector<Field> rows_of(std::size_t r, std::vector<Field> fields) const {
    for (std::size_t c = 0; c < fields.size(); ++c)
      fields[c].data = fields[c][each[r].records[c].times.data - each[0].records[c].times.data];
    return fields;
  }
};

}  // namespace jumpfilter::bindings
