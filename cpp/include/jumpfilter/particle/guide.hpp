// Guided proposals: between two data, the particles may look ahead to the second. They then follow
// other dynamics, and gather the log of the ratio of the two laws, which joins their weights at
// the datum.
#pragma once

#include "jumpfilter/observation/timeline.hpp"
#include "jumpfilter/signal/signal.hpp"

namespace jumpfilter {

// Each function takes the columns of a `Target` after its usual inputs.
struct Guide {
  // The state has these further components: the time of the next jump, and the gathered log weight.
  static constexpr int components = 2;

  Signal signal;
  FunctionPtr begin;       // the state with which a particle sets out for the target
  FunctionPtr gain;        // its mean over the particles is positive where guidance pays
  FunctionPtr first_gain;  // the same for `signal.initial`; null if that is not to be used
  std::vector<int> channels;
};

// A guide's flow: the step that ends at the target has a function of its own.
class GuidedFlow final : public Function {
 public:
  GuidedFlow(FunctionPtr early, FunctionPtr last)
      : early_(std::move(early)), last_(std::move(last)) {}

  int outputs() const override { return early_->outputs(); }

  const Column* operator()(const Arguments& arguments, int n, Stream& stream,
                           Workspace& workspace) const override {
    // After the time, the state, the duration and the target's time.
    const bool is_last = arguments[outputs() + 3][0] == 0;
    return (is_last ? *last_ : *early_)(arguments, n, stream, workspace);
  }

 private:
  FunctionPtr early_, last_;
};

// The next datum of the guide's channels.
class Target {
 public:
  // Its time, the time from the end of the present step to it, and the values of each channel.
  std::vector<Shared> columns;
  double time = -infinity;

  // Finds the first after `now`, or also at it if `inclusive`. Returns whether there is one.
  bool find(const Timeline& timeline, const std::vector<int>& channels, double now,
            bool inclusive) {
    const auto is_missing = [](double value) { return value != value; };
    time = infinity;
    firsts_.clear();
    for (const int c : channels) {
      const Record& record = timeline.records[c];
      const double *times = record.times.data, *end = times + record.times.size;
      std::size_t row =
          (inclusive ? std::lower_bound(times, end, now) : std::upper_bound(times, end, now)) -
          times;
      while (row < record.times.size && times[row] < time &&
             std::all_of(record.row(row), record.row(row + 1), is_missing))
        ++row;
      if (row < record.times.size) time = std::min(time, times[row]);
      firsts_.push_back(row);
    }
    if (time > timeline.end) return false;
    columns.assign({Shared(time), Shared(time - now)});
    for (std::size_t k = 0; k < channels.size(); ++k) {
      const Record& record = timeline.records[channels[k]];
      for (int j = 0; j < record.width; ++j) {
        double value = NAN;  // tied rows may each hold a part of the datum
        for (std::size_t row = firsts_[k];
             row < record.times.size && record.times.data[row] == time && is_missing(value); ++row)
          value = record.row(row)[j];
        columns.emplace_back(value);
      }
    }
    return true;
  }

 private:
  std::vector<std::size_t> firsts_;
};

}  // namespace jumpfilter
