// The one sorted list of knots that every method steps through. It is merged on the fly from the
// channels' own arrays, so it takes no memory of its own.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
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

  // From the previous row to this one, which may be the one past the last.
  double gap_before(std::size_t index, double opening) const {
    return (index < times.size ? times.data[index] : end) -
           (index > 0 ? times.data[index - 1] : opening);
  }
};

struct Timeline {
  std::vector<Record> records;
  Times reports;  // where results are wanted
  Times breaks;   // where the model changes abruptly, so no step may cross
  double start = 0, end = 0;
  // Up to each of these times, no step is longer than its entry of `max_steps`.
  Times step_changes = {};
  const double* max_steps = nullptr;

  // Until when a channel's intensity is reported: it has no events outside its window, but after
  // all the data the intensity is a forecast.
  double watched_until(const Record& record) const {
    const auto ends_later = [&](const Record& other) { return other.end > record.end; };
    return std::any_of(records.begin(), records.end(), ends_later) ? record.end : end;
  }
  bool watches(const Record& record, double time) const {
    return record.start <= time && (time <= record.end || time <= watched_until(record));
  }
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
  bool changes = false;        // it is the start, a break, or the edge of a window
  double max_step = HUGE_VAL;  // on the way to it
};

// Visits the start, the end, and each distinct time between them that anything refers to.
class Cursor {
 public:
  explicit Cursor(const Timeline& timeline)
      : timeline_(timeline), upcoming_(timeline.start), next_change_(timeline.start) {
    knot_.rows.resize(timeline.records.size());
  }

  // The next knot, or null after the end.
  const Knot* next() {
    if (finished_) return nullptr;
    const double time = knot_.time = upcoming_;
    finished_ = !(time < timeline_.end);
    if ((knot_.changes = !(time < next_change_))) find_next_change();
    upcoming_ = next_change_;
    if (timeline_.step_changes.size > 0) follow_steps();
    consume(timeline_.reports, knot_.reports);
    for (std::size_t c = 0; c < timeline_.records.size(); ++c)
      consume(timeline_.records[c].times, knot_.rows[c]);
    return &knot_;
  }

  const Knot& knot() const { return knot_; }

  // The rest is for a timeline of one record, whose rows a method can take in a loop of its own.

  // Whether there is a report at each row, and no other.
  bool reports_rows() const {
    const Times times = timeline_.records[0].times, reports = timeline_.reports;
    return reports.data == times.data && reports.size == times.size;
  }

  // Some of the next rows, all before any other knot; the reports count as none if `with_reports`.
  Range undisturbed_rows(bool with_reports) const {
    const Times times = timeline_.records[0].times;
    const std::size_t first = knot_.rows[0].last;
    if (first == 0 || first + 4 >= times.size) return {};
    const double* last = times.data + std::min(first + 100'000, times.size - 1);
    const double limit = std::min(with_reports ? next_change_ : next_other(), *last);
    if (!(times.data[first + 4] < limit)) return {};
    return {first, std::size_t(std::lower_bound(times.data + first, last, limit) - times.data)};
  }

  // Goes on from the first row that the method left.
  void skip_to(std::size_t row, bool with_reports) {
    knot_.rows[0].last = row;
    if (with_reports) knot_.reports.last = row;
    upcoming_ = std::min(next_other(), timeline_.records[0].times.data[row]);
  }

  double next_change() const { return next_change_; }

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

  void follow_steps() {
    const bool is_limited = steps_.last < timeline_.step_changes.size;
    knot_.max_step = is_limited ? timeline_.max_steps[steps_.last] : HUGE_VAL;
    consume(timeline_.step_changes, steps_);
  }

  void find_next_change() {
    upcoming_ = timeline_.end;
    consume(timeline_.breaks, breaks_);
    for (const Record& record : timeline_.records)
      for (double edge : {record.start, record.end})
        if (edge > knot_.time) upcoming_ = std::min(upcoming_, edge);
    next_change_ = upcoming_;
  }

  double next_other() const {
    const std::size_t report = knot_.reports.last;
    if (report == timeline_.reports.size) return next_change_;
    return std::min(next_change_, timeline_.reports.data[report]);
  }

  const Timeline& timeline_;
  Knot knot_;
  Range breaks_, steps_;
  double upcoming_, next_change_;
  bool finished_ = false;
};

}  // namespace jumpfilter
