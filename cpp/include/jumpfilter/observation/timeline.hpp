// The one sorted list of knots that every method steps through. It is merged on the fly from the
// channels' own arrays, so it takes no memory of its own.
#pragma once

#include <algorithm>
#include <cstddef>
#include <limits>
#include <vector>

namespace jumpfilter {

// A view of sorted times; ties are allowed.
struct Times {
  const double* data = nullptr;
  std::size_t size = 0;
};

// One channel's data: a row of values at each time, all within the window from start to end.
struct Record {
  double start = 0, end = 0;
  Times times;
  const double* values = nullptr;  // (times, width), row-major
  int width = 0;

  const double* row(std::size_t index) const { return values + index * width; }
  bool covers(double from, double to) const { return start <= from && to <= end; }
};

struct Timeline {
  std::vector<Record> records;
  Times reports;  // where results are wanted
  Times breaks;   // where the model changes abruptly, so no step may cross
  double start = 0, end = 0;
};

struct Range {
  std::size_t first = 0, last = 0;

  bool empty() const { return first == last; }
};

// All that happens at one time.
struct Knot {
  double time = 0;
  std::vector<Range> rows;  // of each record
  Range reports;
};

// Visits the start, the end, and each distinct time between them that anything refers to.
class Cursor {
 public:
  explicit Cursor(const Timeline& timeline) : timeline_(timeline), upcoming_(timeline.start) {
    knot_.rows.resize(timeline.records.size());
  }

  // The next knot, or null after the end.
  const Knot* next() {
    if (finished_) return nullptr;
    knot_.time = upcoming_;
    finished_ = !(upcoming_ < timeline_.end);
    upcoming_ = timeline_.end;
    for (std::size_t c = 0; c < timeline_.records.size(); ++c) {
      const Record& record = timeline_.records[c];
      consume(record.times, knot_.rows[c]);
      for (double edge : {record.start, record.end})
        if (edge > knot_.time) upcoming_ = std::min(upcoming_, edge);
    }
    consume(timeline_.reports, knot_.reports);
    consume(timeline_.breaks, breaks_);
    return &knot_;
  }

  double fraction_at(double time) const {
    const double span = timeline_.end - timeline_.start;
    return span > 0 ? (time - timeline_.start) / span : 1;
  }

 private:
  void consume(Times times, Range& range) {
    range.first = range.last;
    while (range.last < times.size && !(times.data[range.last] > knot_.time)) ++range.last;
    if (range.last < times.size) upcoming_ = std::min(upcoming_, times.data[range.last]);
  }

  const Timeline& timeline_;
  Knot knot_;
  Range breaks_;
  double upcoming_;
  bool finished_ = false;
};

}  // namespace jumpfilter
