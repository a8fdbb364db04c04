// Runs a long record as several legs at once, one in each vector lane.
//
// A leg does not know the law that it starts from, so it guesses one and runs through the end of
// the leg before. A filter usually forgets its start, and then the guess arrives at the true law.
// That is checked at each handover, entry by entry, and a leg that fails is run again in order.
#pragma once

#include <Eigen/Core>

#include "jumpfilter/chain/measure.hpp"
#include "jumpfilter/observation/timeline.hpp"

namespace jumpfilter {

inline constexpr int legs = group, leg_packs = group / lanes;

// One row of every leg. The laws are (states, legs).
struct Stride {
  const double* in;
  double* out;
  Pack mass[leg_packs];   // of `in`
  Pack scale[leg_packs];  // about 1 / mass; `out` must be multiplied by it
  Pack gain[leg_packs];   // to be set to the log of any other factor that was taken out
  Mask clear[leg_packs];  // to be set where `out` is accurate
};

template <int Count, class Use>
JUMPFILTER_INLINE void multiply_legs(const double* in, const Eigen::MatrixXd& matrix, int first,
                                     Use& use) {
  const Eigen::Index rows = matrix.rows();
  const double* entries = matrix.data() + first * rows;
  Pack sums[Count * leg_packs] = {};
  for (Eigen::Index i = 0; i < rows; ++i) {
#pragma GCC unroll 20
    for (int k = 0; k < Count * leg_packs; ++k)
      sums[k] += entries[k / leg_packs * rows + i] * load(in + i * legs + k % leg_packs * lanes);
  }
#pragma GCC unroll 20
  for (int k = 0; k < Count * leg_packs; ++k) use(first + k / leg_packs, k % leg_packs, sums[k]);
}

// Calls use(j, p, pack p of entry j) for in * matrix.
template <class Use>
JUMPFILTER_INLINE void multiply_legs(const double* in, const Eigen::MatrixXd& matrix, Use use) {
  const int columns = int(matrix.cols());
  int j = 0;
  for (; j + 5 <= columns; j += 5) multiply_legs<5>(in, matrix, j, use);
  switch (columns - j) {
    case 1:
      return multiply_legs<1>(in, matrix, j, use);
    case 2:
      return multiply_legs<2>(in, matrix, j, use);
    case 3:
      return multiply_legs<3>(in, matrix, j, use);
    case 4:
      return multiply_legs<4>(in, matrix, j, use);
  }
}

// A Course says what row k of each leg does, counting from an even row:
//   batch                       how many rows it prepares at a time; even
//   prepare(firsts, k, count)   gets ready for rows firsts[leg] + k on
//   size(k)                     the number of states before the row
//   take(k, stride)             takes it in all legs
//   take_slowly(k, row, law)    takes it in one leg where that was not accurate, or returns false
template <class Course>
class Relay {
 public:
  static constexpr std::size_t least_rows = 2048;

  explicit Relay(Course& course)
      : course_(course), laws_(2, legs * std::max(course.size(0), course.size(1))) {}

  // Takes an even number of the rows, and returns the first that it left. in_order(rows) is the
  // other way to move `law`, and returns where it stopped.
  template <class InOrder>
  std::size_t run(Range rows, Measure& law, InOrder in_order) {
    if (rows.last - rows.first < least_rows) return rows.first;
    const std::size_t length = (rows.last - rows.first) / (2 * legs) * 2,
                      run_up = std::clamp<std::size_t>(length / 96 * 2, 64, length);
    const int size = law.size;
    std::size_t firsts[legs];
    for (int leg = 0; leg < legs; ++leg)
      firsts[leg] = rows.first + (leg ? leg * length - run_up : 0);
    std::fill_n(laws_[0], size * legs, 1.0);
    std::fill_n(valid_, legs, true);
    advance(firsts, run_up);

    valid_[0] = true;
    for (int i = 0; i < size; ++i) laws_[0][i * legs] = law.plain[i];
    const std::vector<double> handed(laws_[0], laws_[0] + size * legs);
    for (int leg = 0; leg < legs; ++leg) firsts[leg] = rows.first + leg * length;
    advance(firsts, length);

    for (int leg = 0; leg < legs; ++leg) {
      const double ratio = valid_[leg] ? proportion(law, &handed[leg]) : 0;
      if (ratio > 0) {
        for (int i = 0; i < size; ++i) law.plain[i] = laws_[0][i * legs + leg];
        law.log_scale += std::log(ratio) + log_scales_[leg];
        law.tidy(true);
        continue;
      }
      const std::size_t last = firsts[leg] + length, reached = in_order(Range{firsts[leg], last});
      if (reached < last) return reached;
    }
    return rows.first + legs * length;
  }

 private:
  // The law over the guess, or 0 unless they are proportional.
  static double proportion(const Measure& law, const double* guess) {
    if (law.is_wide()) return 0;
    const int top = int(std::max_element(law.plain.begin(), law.plain.end()) - law.plain.begin());
    const double ratio = law.plain[top] / guess[top * legs];
    for (int i = 0; i < law.size; ++i)
      if (!(std::abs(ratio * guess[i * legs] - law.plain[i]) <= 1e-11 * law.plain[i])) return 0;
    return ratio;
  }

  // Takes an even number of rows in every leg, and sets the log scales that they add.
  void advance(const std::size_t* firsts, std::size_t count) {
    std::fill_n(log_scales_, legs, 0.0);
    for (std::size_t k = 0; k < count; ++k) {
      if (k % Course::batch == 0) {
        if (std::none_of(valid_, valid_ + legs, [](bool valid) { return valid; })) return;
        course_.prepare(firsts, k, int(std::min<std::size_t>(Course::batch, count - k)));
      }
      Stride stride{laws_[k % 2], laws_[1 - k % 2], {}, {}, {}, {}};
      for (int i = 0, n = course_.size(k); i < n; ++i)
        for (int p = 0; p < leg_packs; ++p)
          stride.mass[p] += load(stride.in + i * legs + p * lanes);
      for (int p = 0; p < leg_packs; ++p)
        stride.scale[p] = as_pack((2046 - (as_bits(stride.mass[p]) >> 52)) << 52);
      course_.take(k, stride);
      Mask every = ~Mask{};
      for (int p = 0; p < leg_packs; ++p) {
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
    // A leg whose last row was impossible has no mass to show it.
    for (int leg = 0; leg < legs; ++leg)
      valid_[leg] = valid_[leg] && extract(laws_[0], course_.size(0), leg);
  }

  bool extract(const double* laws, int size, int leg) {
    one_.clear(size);
    one_.log_scale = 0;
    for (int i = 0; i < size; ++i) one_.plain[i] = laws[i * legs + leg];
    return one_.tidy(true);
  }

  __attribute__((noinline)) void mend(const std::size_t* firsts, std::size_t k) {
    for (int leg = 0; leg < legs; ++leg) {
      if (clear_[leg] != 0) continue;
      valid_[leg] = valid_[leg] && extract(laws_[k % 2], course_.size(k), leg) &&
                    course_.take_slowly(k, firsts[leg] + k, one_) && !one_.is_wide();
      for (int j = 0; j < course_.size(k + 1); ++j)
        laws_[1 - k % 2][j * legs + leg] = valid_[leg] ? one_.plain[j] : 1;
      log_scales_[leg] += one_.log_scale;
    }
  }

  Course& course_;
  Columns laws_;
  double log_scales_[legs] = {}, clear_[legs] = {};
  bool valid_[legs] = {};
  Measure one_;
};

}  // namespace jumpfilter
