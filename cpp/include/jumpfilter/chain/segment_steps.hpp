// The two kinds of record that ParallelInTime runs.
#pragma once

#include "jumpfilter/chain/dwell_step.hpp"
#include "jumpfilter/chain/factors.hpp"
#include "jumpfilter/chain/parallel_in_time.hpp"

namespace jumpfilter {

// Dwells in two alternating labels. slowly(parity, row, law) takes one of them in any other way.
template <class Slowly>
class DwellStepping {
 public:
  static constexpr int batch = 16;

  DwellStepping(const Record& record, const DwellStep& first, const DwellStep& second,
                Slowly slowly)
      : record_(record),
        dwell_steps_{&first, &second},
        slowly_(slowly),
        scratch_(2, segments * std::max(size(0), size(1))) {
    for (int k : {0, 1}) tables_[k] = Columns(1 + 2 * size(k), batch / 2 * segments);
  }

  int size(std::size_t k) const { return dwell_steps_[k % 2]->rows(); }
  bool take_slowly(std::size_t k, std::size_t row, Measure& law) {
    return slowly_(int(k % 2), row, law);
  }

  __attribute__((noinline)) void prepare(const std::size_t* firsts, std::size_t k, int count) {
    double *even = tables_[0][0], *odd = tables_[1][0];
    for (int segment = 0; segment < segments; ++segment) {
      const double* rows = record_.row(firsts[segment] + k);
      for (int j = 0; j < count / 2; ++j) {
        even[j * segments + segment] = rows[4 * j + 1];
        odd[j * segments + segment] = rows[4 * j + 3];
      }
    }
    for (int parity : {0, 1})
      dwell_steps_[parity]->from->tabulate(tables_[parity], count / 2 * segments);
  }

  JUMPFILTER_INLINE void take(std::size_t k, SegmentRow& stride) {
    const DwellStep& dwell_step = *dwell_steps_[k % 2];
    const Spectrum& s = *dwell_step.from;
    const Slice table(tables_[k % 2], k % batch / 2 * segments);
    double *x = scratch_[0], *plain = scratch_[1];
    if (s.rotates) {
      multiply_segments(stride.in, s.right, [=](int j, int p, Pack sum) {
        store(plain + j * segments + p * lanes, sum);
      });
      for (int i = 0; i < dwell_step.rows(); ++i)
        for (int at = 0; at < segments; at += lanes)
          store(x + i * segments + at,
                load(plain + i * segments + at) * load(table[1 + 2 * i] + at) +
                    load(plain + s.partner[i] * segments + at) * load(table[2 + 2 * i] + at));
    } else {
      multiply_segments(
          stride.in, s.right, [=](int j, int p, Pack sum) __attribute__((always_inline)) {
            store(x + j * segments + p * lanes, sum * load(table[1 + 2 * j] + p * lanes));
          });
    }
    for (int p = 0; p < segment_packs; ++p) {
      const Pack durations = load(table[0] + p * lanes);
      stride.clear[p] = durations <= s.horizon;
      stride.gain[p] = s.lead * durations;
    }
    const double* floor = dwell_step.floor.data();
    multiply_segments(x, dwell_step.matrix,
                      [&](int j, int p, Pack sum) __attribute__((always_inline)) {
                        stride.clear[p] &= sum >= floor[j] * stride.mass[p];
                        store(stride.out + j * segments + p * lanes, sum * stride.scale[p]);
                      });
  }

 private:
  const Record& record_;
  const DwellStep* dwell_steps_[2];
  Slowly slowly_;
  Columns scratch_, tables_[2];  // see Spectrum::tabulate
};

// Evenly spaced rows of factors, under a flow that has its matrix stored and no tiny entry in it.
// Every state is then refilled at each step, so factors that underflow can be taken as zero.
class SampleStepping {
 public:
  static constexpr int batch = Factors::batch / segments;

  static bool suits(const PackedRows& matrix) {
    for (int i = 0; i < matrix.rows(); ++i)
      for (int j = 0; j < matrix.rows(); ++j)
        if (!(matrix(i, j) > 1e-50)) return false;
    return matrix.rows() <= Factors::most_states_by_row;
  }

  SampleStepping(const Record& record, const Flow::Stored& flow, Factors& factors,
                 Workspace& workspace)
      : record_(record),
        matrix_(flow.matrix->rows(), flow.matrix->rows()),
        log_scale_(flow.log_scale),
        factors_(factors),
        workspace_(workspace) {
    for (int i = 0; i < size(0); ++i)
      for (int j = 0; j < size(0); ++j) matrix_(i, j) = (*flow.matrix)(i, j);
  }

  int size(std::size_t) const { return int(matrix_.rows()); }
  bool take_slowly(std::size_t, std::size_t, Measure&) const { return false; }

  void prepare(const std::size_t* firsts, std::size_t k, int count) {
    table_ = factors_.tabulate(
        record_, count * segments,
        [=](unsigned place) { return firsts[place % segments] + k + place / segments; },
        workspace_);
  }

  JUMPFILTER_INLINE void take(std::size_t k, SegmentRow& stride) const {
    const std::size_t place = k % batch * segments;
    for (int p = 0; p < segment_packs; ++p) {
      stride.clear[p] = ~Mask{};
      stride.gain[p] = log_scale_ + load(table_.peaks + place + p * lanes);
    }
    multiply_segments(
        stride.in, matrix_, [&](int j, int p, Pack sum) __attribute__((always_inline)) {
          const Pack weight = load(table_.weights + j * table_.stride + place + p * lanes);
          store(stride.out + j * segments + p * lanes, sum * stride.scale[p] * weight);
        });
  }

 private:
  const Record& record_;
  Eigen::MatrixXd matrix_;
  double log_scale_;
  Factors& factors_;
  Workspace& workspace_;
  Factors::Table table_{};
};

}  // namespace jumpfilter
