// Padded arrays of doubles, and the loops that run over them.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>

#include "jumpfilter/simd/pack.hpp"

namespace jumpfilter {

// One value for each member of a batch. A shared column has the same value for all members, and
// stores it as a single group.
struct Column {
  const double* data = nullptr;
  bool shared = false;

  double operator[](int i) const { return data[shared ? 0 : i]; }
  JUMPFILTER_INLINE Pack pack(int i) const { return load(data + (i & (int(shared) - 1))); }
};

// The storage behind a shared column.
struct alignas(64) Shared {
  double values[group];

  explicit Shared(double value = 0) { std::fill_n(values, group, value); }
  operator Column() const { return {values, true}; }
};

// Zero-filled, aligned columns of equal length.
class Columns {
 public:
  Columns() = default;
  Columns(std::size_t count, std::size_t length)
      // The extra group keeps columns from falling on the same cache sets.
      : count_(count),
        stride_(padded(length) + group),
        data_(static_cast<double*>(::operator new(count * stride_ * sizeof(double), alignment))) {
    std::fill_n(data_.get(), count * stride_, 0.0);
  }

  Columns(const Columns& other)
      : Columns(other.count_, std::max<std::size_t>(other.stride_, group) - group) {
    std::copy_n(other.data_.get(), count_ * stride_, data_.get());
  }
  Columns(Columns&&) = default;
  Columns& operator=(Columns&&) = default;

  std::size_t count() const { return count_; }
  std::size_t stride() const { return stride_; }
  double* operator[](std::size_t column) { return data_.get() + column * stride_; }
  const double* operator[](std::size_t column) const { return data_.get() + column * stride_; }

 private:
  static constexpr std::align_val_t alignment{64};
  struct Release {
    void operator()(double* data) const { ::operator delete(data, alignment); }
  };

  std::size_t count_ = 0, stride_ = 0;
  std::unique_ptr<double[], Release> data_;
};

// The same stretch of several columns.
struct Slice {
  double* first;
  std::size_t stride;

  Slice(Columns& columns, std::size_t offset = 0)
      : first(columns[0] + offset), stride(columns.stride()) {}
  double* operator[](std::size_t column) const { return first + column * stride; }
};

// Columns that will be read soon. A loop that only computes can fetch them at almost no cost.
struct Lookahead {
  static constexpr int size = 4;
  const double* columns[size];

  JUMPFILTER_INLINE void fetch(std::ptrdiff_t i) const {
    repeat<size>([&](int k) JUMPFILTER_LAMBDA { __builtin_prefetch(columns[k] + i, 0, 2); });
  }
};

// Calls body(i) at the start of each pack, padding included.
template <class Body>
JUMPFILTER_INLINE void for_packs(int n, Body body) {
  for (int i = 0; i < n; i += group) {
#pragma GCC unroll 4
    for (int j = 0; j < group; j += lanes) body(i + j);
  }
}

// The same, unrolled further, for a short body in a hot loop.
template <class Body>
JUMPFILTER_INLINE void for_many_packs(int n, Body body) {
  std::ptrdiff_t i = 0;
  for (; i + 8 * lanes <= n; i += 8 * lanes)
    repeat<8>([&](int k) JUMPFILTER_LAMBDA { body(i + k * lanes); });
  for (const std::ptrdiff_t end = padded(n); i < end; i += lanes) body(i);
}

// Calls use(pack), where pack(i) reads the column without asking each time whether it is shared.
template <class Use>
JUMPFILTER_INLINE auto reading(Column column, Use use) {
  if (column.shared) return use([x = load(column.data)](std::ptrdiff_t) { return x; });
  return use([data = column.data](std::ptrdiff_t i) { return load(data + i); });
}

inline void copy(Column from, double* to, int n) {
  reading(from, [=](auto pack) { for_many_packs(n, [=](auto i) { store(to + i, pack(i)); }); });
}

// Writes n rows, `stride` apart, of the first `count` columns.
inline void write_rows(const Columns& columns, std::size_t count, int n, double* out,
                       std::size_t stride) {
  for (int i = 0; i < n; i += lanes) {
    std::size_t c = 0;
    for (; c + lanes <= count && i + lanes <= n; c += lanes) {
      Pack square[lanes];
      for (int k = 0; k < lanes; ++k) square[k] = load(columns[c + k] + i);
      transpose(square);
      for (int k = 0; k < lanes; ++k) {
        store(out + (i + k) * stride + c, square[k]);
        __builtin_prefetch(out + std::min(i + k + lanes, n - 1) * stride + c, 1);
      }
    }
    for (int row = i; row < std::min(i + lanes, n); ++row)
      for (std::size_t k = c; k < count; ++k) out[row * stride + k] = columns[k][row];
  }
}

// Folds the packs term(i) over the first n values, leaving out the padding.
template <class Term, class Combine>
JUMPFILTER_INLINE Pack fold(int n, double neutral, Term term, Combine combine) {
  constexpr int ways = 4;  // independent accumulators hide the latency of `combine`
  const Pack none = broadcast(neutral);
  Pack partial[ways] = {none, none, none, none};
  std::ptrdiff_t i = 0;
  for (; i + ways * lanes <= n; i += ways * lanes) {
#pragma GCC unroll 4
    for (int way = 0; way < ways; ++way)
      partial[way] = combine(partial[way], term(i + way * lanes));
  }
  const Pack lane_index = each_lane([](int lane) { return lane; });
  for (; i < n; i += lanes)
    partial[0] = combine(partial[0], select(lane_index < double(n - i), term(i), none));
  return combine(combine(partial[0], partial[1]), combine(partial[2], partial[3]));
}

JUMPFILTER_INLINE double total_of(Pack sums) {
  double sum = 0;
  for (int lane = 0; lane < lanes; ++lane) sum += sums[lane];
  return sum;
}

template <class Term>
JUMPFILTER_INLINE double sum_over(int n, Term term) {
  return total_of(fold(n, 0, term, [](Pack a, Pack b) { return a + b; }));
}

template <class Term>
JUMPFILTER_INLINE double max_over(int n, Term term) {
  const Pack peaks = fold(n, -infinity, term, [](Pack a, Pack b) { return max(a, b); });
  double peak = -infinity;
  for (int lane = 0; lane < lanes; ++lane) peak = std::max(peak, peaks[lane]);
  return peak;
}

// The index of the first value that is NaN or outside [low, high], or -1.
inline int first_outside(Column values, int n, double low, double high) {
  if (values.shared) n = 1;
  const bool any_finite = low <= -DBL_MAX && high >= DBL_MAX;
  int first = 0;
  for (Pack x[8]; first + 8 * lanes <= n; first += 8 * lanes) {
    repeat<8>([&](int k) JUMPFILTER_LAMBDA { x[k] = load(values.data + first + k * lanes); });
    if (!(any_finite ? surely_within<8, false, false>(x, low, high)
                     : surely_within<8, true, true>(x, low, high)))
      break;
  }
  for (; first < n; first += lanes) {
    const unsigned inside = lanes_within(load(values.data + first), low, high);
    if (inside == (1u << lanes) - 1) continue;
    const int found = first + __builtin_ctz(~inside);
    return found < n ? found : -1;  // or else it was only padding
  }
  return -1;
}

}  // namespace jumpfilter
