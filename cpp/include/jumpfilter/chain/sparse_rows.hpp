// A sparse non-negative matrix that acts on a chain's law, which is a row vector.
#pragma once

#include <vector>

#include "jumpfilter/chain/measure.hpp"

namespace jumpfilter {

struct SparseRows {
  std::vector<std::size_t> starts{0};
  std::vector<int> columns;
  std::vector<double> values;

  int rows() const { return int(starts.size()) - 1; }
  void add(int column, double value) {
    if (value == 0) return;
    columns.push_back(column);
    values.push_back(value);
  }
  void end_row() { starts.push_back(columns.size()); }

  template <class Visit>
  void for_row(int row, Visit visit) const {
    for (std::size_t k = starts[row]; k < starts[row + 1]; ++k) visit(columns[k], values[k]);
  }

  // out += in * this
  template <class Number>
  void accumulate(const Number* in, Number* out) const {
    for (int i = 0; i < rows(); ++i) {
      const Number x = in[i];
      if (Number() < x) for_row(i, [&](int j, double value) { out[j] += x * Number(value); });
    }
  }

  // out += this * in
  template <class Number>
  void gather(const Number* in, Number* out) const {
    for (int i = 0; i < rows(); ++i)
      for_row(i, [&](int j, double value) { out[i] += in[j] * Number(value); });
  }

  // out = in * this, with `size` entries. Returns whether any mass is left.
  bool carry(const Measure& in, int size, bool careful, Measure& out) const {
    out.clear(size);
    out.log_scale = in.log_scale;
    if (in.is_wide()) {
      out.widen();
      accumulate(in.wide.data(), out.wide.data());
    } else {
      accumulate(in.plain.data(), out.plain.data());
    }
    return out.tidy(careful);
  }
};

}  // namespace jumpfilter
