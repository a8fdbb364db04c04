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
  Pack pack(int row, int index) const { return data_[row * packs_ + index].pack; }

  // Calls use(k, pack k of the sum of weight(i) * row i). `weight` may be asked more than once.
  template <class Weight, class Use>
  JUMPFILTER_INLINE void combine(Weight weight, Use use) const {
    int first = 0;
    for (; packs_ - first > 6; first += 6) combine_packs<6>(first, weight, use);
    switch (packs_ - first) {
      case 1:
        return combine_packs<1>(first, weight, use);
      case 2:
        return combine_packs<2>(first, weight, use);
      case 3:
        return combine_packs<3>(first, weight, use);
      case 4:
        return combine_packs<4>(first, weight, use);
      case 5:
        return combine_packs<5>(first, weight, use);
      case 6:
        return combine_packs<6>(first, weight, use);
    }
  }

  // out = in * this, for arrays that do not overlap.
  JUMPFILTER_INLINE void multiply(const double* in, double* out) const {
    combine([=](int i) { return in[i]; }, [=](int k, Pack sum) { store(out + k * lanes, sum); });
  }

 private:
  struct Cell {
    Pack pack{};
  };

  // The number of sums is fixed at compile time so that they stay in registers.
  template <int Count, class Weight, class Use>
  JUMPFILTER_INLINE void combine_packs(int first, Weight& weight, Use& use) const {
    const Cell* row = data_.data() + first;
    Pack sums[Count] = {};
    for (int i = 0; i < rows_; ++i, row += packs_) {
      const Pack x = broadcast(weight(i));
#pragma GCC unroll 6
      for (int k = 0; k < Count; ++k) sums[k] += x * row[k].pack;
    }
#pragma GCC unroll 6
    for (int k = 0; k < Count; ++k) use(first + k, sums[k]);
  }

  int rows_ = 0, packs_ = 0;
  std::vector<Cell> data_;
};

}  // namespace jumpfilter
