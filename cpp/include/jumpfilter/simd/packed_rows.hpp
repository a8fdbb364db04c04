// A small matrix whose rows are padded to whole packs, for fast products with a row vector.
#pragma once

#include <vector>

#include "jumpfilter/simd/pack.hpp"

namespace jumpfilter {

class PackedRows {
 public:
  PackedRows() = default;

  template <class Entry>
  PackedRows(int rows, int columns, Entry entry)
      : rows_(rows), packs_((columns + lanes - 1) / lanes), data_(std::size_t(rows) * packs_) {
    for (int i = 0; i < rows; ++i)
      for (int j = 0; j < columns; ++j) data_[i * packs_ + j / lanes].pack[j % lanes] = entry(i, j);
  }

  int rows() const { return rows_; }
  int packs() const { return packs_; }
  double operator()(int row, int column) const { return pack(row, column / lanes)[column % lanes]; }
  Pack pack(int row, int index) const { return data_[row * packs_ + index].pack; }

  // Calls use(k, pack k of the sum of weight(i) * row i). `weight` may be asked more than once.
  template <class Weight, class Use>
  JUMPFILTER_INLINE void combine(Weight weight, Use use) const {
    fold(
        [&](int i) __attribute__((always_inline)) {
          return [x = broadcast(weight(i))](Pack sum, Pack row) { return sum + x * row; };
        },
        use);
  }

  // out = in * this, for arrays that do not overlap.
  JUMPFILTER_INLINE void multiply(const double* in, double* out) const {
    combine([=](int i) { return in[i]; }, [=](int k, Pack sum) { store(out + k * lanes, sum); });
  }

  // Takes the rows as the coefficients of polynomials, the highest power first.
  JUMPFILTER_INLINE void evaluate(double x, double* out) const {
    fold([=](int) { return [=](Pack sum, Pack row) { return sum * x + row; }; },
         [=](int k, Pack sum) { store(out + k * lanes, sum); });
  }

 private:
  struct Cell {
    Pack pack{};
  };

  // step_for(i) gives the function that takes row i into a running pack.
  template <class StepFor, class Use>
  JUMPFILTER_INLINE void fold(StepFor step_for, Use use) const {
    int first = 0;
    for (; packs_ - first > 6; first += 5) fold_packs<5>(first, step_for, use);
    switch (packs_ - first) {
      case 1:
        return fold_packs<1>(first, step_for, use);
      case 2:
        return fold_packs<2>(first, step_for, use);
      case 3:
        return fold_packs<3>(first, step_for, use);
      case 4:
        return fold_packs<4>(first, step_for, use);
      case 5:
        return fold_packs<5>(first, step_for, use);
      case 6:
        return fold_packs<6>(first, step_for, use);
    }
  }

  // The number of running packs is fixed at compile time so that they stay in registers.
  template <int Count, class StepFor, class Use>
  JUMPFILTER_INLINE void fold_packs(int first, StepFor& step_for, Use& use) const {
    const Cell* row = data_.data() + first;
    Pack sums[Count] = {};
    for (int i = 0; i < rows_; ++i, row += packs_) {
      const auto step = step_for(i);
#pragma GCC unroll 6
      for (int k = 0; k < Count; ++k) sums[k] = step(sums[k], row[k].pack);
    }
#pragma GCC unroll 6
    for (int k = 0; k < Count; ++k) use(first + k, sums[k]);
  }

  int rows_ = 0, packs_ = 0;
  std::vector<Cell> data_;
};

}  // namespace jumpfilter
