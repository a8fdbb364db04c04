// A Function applied to plain arrays of any length.
#pragma once

#include "jumpfilter/formula/function.hpp"

namespace jumpfilter {

// An input of length n, or of length 1 to be shared by all.
struct Array {
  const double* data;
  std::size_t size;
};

// The inputs are the time, `dimension` components of the state, then any others.
// out is (outputs, n), row-major.
inline void evaluate(const Function& function, const std::vector<Array>& inputs, int dimension,
                     std::size_t n, int block_size, const Key& key, Monitor& monitor, double* out,
                     const Names& names = {}) {
  const int capacity = int(std::min<std::size_t>(n, block_size));
  Workspace workspace(capacity, monitor);
  Stream stream(key, 0);
  Columns staged(inputs.size(), capacity);
  Arguments arguments;
  arguments.names = &names;
  for (std::size_t first = 0; first < n; first += capacity) {
    const int size = int(std::min<std::size_t>(capacity, n - first));
    for (std::size_t k = 0; k < inputs.size(); ++k) {
      if (inputs[k].size == 1)
        std::fill_n(staged[k], padded(size), inputs[k].data[0]);
      else
        std::copy_n(inputs[k].data + first, size, staged[k]);
    }
    arguments.start({staged[0], inputs[0].size == 1}, {staged, staged.stride()}, dimension);
    for (std::size_t k = 1 + dimension; k < inputs.size(); ++k)
      arguments.add({staged[k], inputs[k].size == 1});
    const Column* results = function(arguments, size, stream, workspace);
    for (int k = 0; k < function.outputs(); ++k)
      for (int i = 0; i < size; ++i) out[k * n + first + i] = results[k][i];
  }
}

}  // namespace jumpfilter
