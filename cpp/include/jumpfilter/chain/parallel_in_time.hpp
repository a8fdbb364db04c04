// Runs a long record as several segments at once, one in each vector lane.
//
// A segment does not know the law that it starts from, so it guesses one and runs through the end
// of the segment before. A filter usually forgets its start, and then the guess arrives at the true
// law. That is checked where two segments meet, entry by entry, and a segment that fails is run
// again in order.
#pragma once

#include <Eigen/Core>

#include "jumpfilter/chain/measure.hpp"
#include "jumpfilter/observation/timeline.hpp"

namespace jumpfilter {

inline constexpr int segments = group, segment_packs = group / lanes;

// One row of every segment. The laws are (states, segments).
struct SegmentRow {
  const double* in;
  double* out;
  Pack mass[segment_packs];   // of `in`
  Pack scale[segment_packs];  // about 1 / mass; `out` must be multiplied by it
  Pack gain[segment_packs];   // to be set to the log of any other factor that was taken out
  Mask clear[segment_packs];  // to be set where `out` is accurate
};

template <int Count, class Use>
JUMPFILTER_INLINE void multiply_segments(const double* in, const Eigen::MatrixXd& matrix, int first,
                                         Use& use) {
  const Eigen::Index rows = matrix.rows();
  const double* entries = matrix.data() + first * rows;
  Pack sums[Count * segment_packs] = {};
  for (Eigen::Index i = 0; i < rows; ++i) {
#pragma GCC unroll 20
    for (int k = 0; k < Count * segment_packs; ++k)
      sums[k] += entries[k / segment_packs * rows + i] *
                 load(in + i * segments + k % segment_packs * lanes);
  }
#pragma GCC unroll 20
  for (int k = 0; k < Count * segment_packs; ++k)
    use(first + k / segment_packs, k % segment_packs, sums[k]);
}

// Calls use(j, p, pack p of entry j) for in * matrix.
template <class Use>
JUMPFILTER_INLINE void multiply_segments(const double* in, const Eigen::MatrixXd& matrix, Use use) {
  const int columns = int(matrix.cols());
  int j = 0;
  for (; j + 5 <= columns; j += 5) multiply_segments<5>(in, matrix, j, use);
  switch (columns - j) {
    case 1:
      return multiply_segments<1>(in, matrix, j, use);
    case 2:
      return multiply_segments<2>(in, matrix, j, use);
    case 3:
      return multiply_segments<3>(in, matrix, j, use);
    case 4:
      return multiply_segments<4>(in, matrix, j, use);
  }
}

// A Stepping says what row k of each segment does, counting from an even row:
//   batch                       how many rows it prepares at a time; even
//   prepare(firsts, k, count)   gets ready for rows firsts[segment] + k on
//   size(k)                     the number of states before the row
//   take(k, stride)             takes it in all segments
//   take_slowly(k, row, law)    takes it in one segment where that was not accurate, or returns
//   false
template <class Stepping>
class ParallelInTime {
 public:
  static constexpr std::size_t least_rows = 2048;

  explicit ParallelInTime(Stepping& stepping)
      : stepping_(stepping), laws_(2, segments * std::max(stepping.size(0), stepping.size(1))) {}

  // Takes an even number of the rows, and returns the first that it left. in_order(rows) is the
  // other way to move `law`, and returns where it stopped.
  template <class InOrder>
  std::size_t run(Range rows, Measure& law, InOrder in_order) {
    if (rows.last - rows.first < least_rows) return rows.first;
    const std::size_t length = (rows.last - rows.first) / (2 * segments) * 2,
                      run_up = std::clamp<std::size_t>(length / 96 * 2, 64, length);
    const int size = law.size;
    std::size_t firsts[segments];
    for (int segment = 0; segment < segments; ++segment)
      firsts[segment] = rows.first + (segment ? segment * length - run_up : 0);
    std::fill_n(laws_[0], size * segments, 1.0);
    std::fill_n(valid_, segments, true);
    advance(firsts, run_up);

    valid_[0] = true;
    for (int i = 0; i < size; ++i) laws_[0][i * segments] = law.plain[i];
    const std::vector<double> handed(laws_[0], laws_[0] + size * segments);
    for (int segment = 0; segment < segments; ++segment)
      firsts[segment] = rows.first + segment * length;
    advance(firsts, length);

    for (int segment = 0; segment < segments; ++segment) {
      const double ratio = valid_[segment] ? proportion(law, &handed[segment]) : 0;
      if (ratio > 0) {
        for (int i = 0; i < size; ++i) law.plain[i] = laws_[0][i * segments + segment];
        law.log_scale += std::log(ratio) + log_scales_[segment];
        law.tidy(true);
        continue;
      }
      const std::size_t last = firsts[segment] + length,
                        reached = in_order(Range{firsts[segment], last});
      if (reached < last) return reached;
    }
    return rows.first + segments * length;
  }

 private:
  // The law over the guess, or 0 unless they are proportional.
  static double proportion(const Measure& law, const double* guess) {
    if (law.is_wide()) return 0;
    const int top = int(std::max_element(law.plain.begin(), law.plain.end()) - law.plain.begin());
    const double ratio = law.plain[top] / guess[top * segments];
    for (int i = 0; i < law.size; ++i)
      if (!(std::abs(ratio * guess[i * segments] - law.plain[i]) <= 1e-11 * law.plain[i])) return 0;
    return ratio;
  }

  // Takes an even number of rows in every segment, and sets the log scales that they add.
  void advance(const std::size_t* firsts, std::size_t count) {
    std::fill_n(log_scales_, segments, 0.0);
    for (std::size_t k = 0; k < count; ++k) {
      if (k % Stepping::batch == 0) {
        if (std::none_of(valid_, valid_ + segments, [](bool valid) { return valid; })) return;
        stepping_.prepare(firsts, k, int(std::min<std::size_t>(Stepping::batch, count - k)));
      }
      SegmentRow stride{laws_[k % 2], laws_[1 - k % 2], {}, {}, {}, {}};
      for (int i = 0, n = stepping_.size(k); i < n; ++i)
        for (int p = 0; p < segment_packs; ++p)
          stride.mass[p] += load(stride.in + i * segments + p * lanes);
      for (int p = 0; p < segment_packs; ++p)
        stride.scale[p] = as_pack((2046 - (as_bits(stride.mass[p]) >> 52)) << 52);
      stepping_.take(k, stride);
      Mask every = ~Mask{};
      for (int p = 0; p < segment_packs; ++p) {
        const Pack power =
            as_pack(as_bits(stride.mass[p]) >> 52 | as_bits(broadcast(0x1p52))) - (0x1p52 + 1023);
        const Mask clear = stride.clear[p] & (stride.mass[p] > 0.0);
        double* own = log_scales_ + p * lanes;
        store(own, load(own) + select(clear, stride.gain[p] + 0.6931471805599453 * power, Pack{}));
        store(clear_ + p * lanes, select(clear, broadcast(1), Pack{}));
        every &= clear;
      }
      if (!all(every)) mend(firsts, k);
    }
    // A segment whose last row was impossible has no mass to show it.
    for (int segment = 0; segment < segments; ++segment)
      valid_[segment] = valid_[segment] && extract(laws_[0], stepping_.size(0), segment);
  }

  bool extract(const double* laws, int size, int segment) {
    one_.clear(size);
    one_.log_scale = 0;
    for (int i = 0; i < size; ++i) one_.plain[i] = laws[i * segments + segment];
    return one_.tidy(true);
  }

  __attribute__((noinline)) void mend(const std::size_t* firsts, std::size_t k) {
    for (int segment = 0; segment < segments; ++segment) {
      if (clear_[segment] != 0) continue;
      valid_[segment] = valid_[segment] && extract(laws_[k % 2], stepping_.size(k), segment) &&
                        stepping_.take_slowly(k, firsts[segment] + k, one_) && !one_.is_wide();
      for (int j = 0; j < stepping_.size(k + 1); ++j)
        laws_[1 - k % 2][j * segments + segment] = valid_[segment] ? one_.plain[j] : 1;
      log_scales_[segment] += one_.log_scale;
    }
  }

  Stepping& stepping_;
  Columns laws_;
  double log_scales_[segments] = {}, clear_[segments] = {};
  bool valid_[segments] = {};
  Measure one_;
};

}  // namespace jumpfilter
