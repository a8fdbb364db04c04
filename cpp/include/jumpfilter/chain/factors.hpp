// The factors of a channel's rows for every state, computed for many rows at a time.
#pragma once

#include <cfloat>

#include "jumpfilter/chain/model.hpp"
#include "jumpfilter/observation/timeline.hpp"

namespace jumpfilter {

// Calls use(first state, count, results) for batches of all states, with the other inputs shared.
template <class Use>
void evaluate_by_state(const Function& function, int states, double time, const double* row,
                       int width, Workspace& workspace, Use use) {
  const Shared now(time);
  const std::vector<Shared> values(row, row + width);
  Columns indices(1, std::min(states, workspace.capacity()));
  Stream stream({}, 0);
  Arguments arguments;
  arguments.start(now, indices, 1);
  for (const Shared& value : values) arguments.add(value);
  for (int first = 0; first < states; first += workspace.capacity()) {
    const int count = std::min(workspace.capacity(), states - first);
    std::iota(indices[0], indices[0] + count, double(first));
    use(first, count, function(arguments, count, stream, workspace));
  }
}

class Factors {
 public:
  static constexpr int batch = 512, most_states_by_row = 128;

  // The factor of state i is exp(peak) weights[i] or, if the weights are unset, exp(log(i)).
  struct Row {
    const double* weights;
    double peak;
    const double* logs;
    std::size_t stride;

    double log(int state) const { return logs[state * stride]; }
  };

  // The factor of state i at place k is exp(peaks[k]) weights[i * stride + k], unless that
  // underflows.
  struct Table {
    const double *weights, *peaks;
    std::size_t stride;
  };

  Factors(const Function& function, int states)
      : function_(function),
        states_(states),
        capacity_(states > most_states_by_row ? 1 : batch),
        logs_(states, capacity_),
        weights_(states, capacity_),
        by_rows_(1, capacity_ * padded(states)),
        summary_(2, capacity_) {}

  void forget() { rows_ = {}; }

  JUMPFILTER_INLINE Row operator()(const Record& record, std::size_t row, Workspace& workspace) {
    if (row < rows_.first || row >= rows_.last) fill(record, row, workspace);
    const std::size_t k = row - rows_.first;
    return {summary_[lowest][k] > -300 ? by_rows_[0] + k * padded(states_) : nullptr,
            summary_[peaks][k], logs_[0] + k, logs_.stride()};
  }

  // For the rows row_at(0), row_at(1), ...
  template <class RowAt>
  Table tabulate(const Record& record, int count, RowAt row_at, Workspace& workspace) {
    forget();
    if (capacity_ > 1) {
      by_row(record, count, row_at, workspace);
    } else {
      evaluate_by_state(function_, states_, record.times.data[row_at(0)], record.row(row_at(0)),
                        record.width, workspace, [&](int from, int n, const Column* logs) {
                          for (int i = 0; i < n; ++i) logs_[from + i][0] = logs[0][i];
                        });
    }
    double* peak = summary_[peaks];
    std::fill_n(peak, padded(count), -DBL_MAX);
    for (int state = 0; state < states_; ++state) {
      const double* logs = logs_[state];
      for_packs(count, [=](int i) { store(peak + i, max(load(logs + i), load(peak + i))); });
    }
    for (int state = 0; state < states_; ++state) {
      double *logs = logs_[state], *weights = weights_[state];
      for_packs(count, [=](int i) __attribute__((always_inline)) {
        store(weights + i, exp_weight(load(logs + i) - load(peak + i)));
      });
    }
    return {weights_[0], peak, weights_.stride()};
  }

 private:
  enum Summary { peaks, lowest };

  __attribute__((noinline)) void fill(const Record& record, std::size_t first,
                                      Workspace& workspace) {
    const int count = int(std::min<std::size_t>(capacity_, record.times.size - first));
    tabulate(record, count, [=](int k) { return first + k; }, workspace);
    double *peak = summary_[peaks], *low = summary_[lowest];
    std::fill_n(low, padded(count), 0.0);
    for (int state = 0; state < states_; ++state) {
      const double *logs = logs_[state], *weights = weights_[state];
      for_packs(count, [=](int i) {
        const Pack relative = load(logs + i) - load(peak + i);
        store(low + i, min(select(relative > -infinity, relative, Pack{}), load(low + i)));
      });
      double* own = by_rows_[0] + state;
      for (std::size_t k = 0, stride = padded(states_); k < std::size_t(count); ++k)
        own[k * stride] = weights[k];
    }
    rows_ = {first, first + count};
  }

  // With the state shared, all that depends on it alone is computed once for the batch.
  template <class RowAt>
  void by_row(const Record& record, int count, RowAt row_at, Workspace& workspace) {
    const int width = record.width;
    if (int(inputs_.count()) != width + 1) inputs_ = Columns(width + 1, capacity_);
    const auto gather = [&](double* column, const double* from, std::size_t step) {
      for_packs(count / group * group, [&](int i) __attribute__((always_inline)) {
        store(column + i, each_lane([&](int lane) { return from[row_at(i + lane) * step]; }));
      });
      for (int k = count / group * group; k < count; ++k) column[k] = from[row_at(k) * step];
    };
    gather(inputs_[0], record.times.data, 1);
    for (int j = 0; j < width; ++j) gather(inputs_[j + 1], record.values + j, width);
    Shared index;
    arguments_.start({inputs_[0]}, index);
    for (int j = 0; j < width; ++j) arguments_.add({inputs_[j + 1]});
    for (int state = 0; state < states_; ++state) {
      index = Shared(state);
      copy(*function_(arguments_, count, stream_, workspace), logs_[state], count);
    }
  }

  const Function& function_;
  int states_, capacity_;
  Columns logs_, weights_, by_rows_, summary_, inputs_;
  Range rows_;
  Arguments arguments_;
  Stream stream_{{}, 0};
};

}  // namespace jumpfilter
