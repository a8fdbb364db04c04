// NumPy arrays as Eigen matrices.
#pragma once

#include <Eigen/Core>

#include "common.hpp"

namespace jumpfilter::bindings {

inline Eigen::MatrixXd to_matrix(const Doubles& array, py::ssize_t rows, py::ssize_t columns) {
  if (array.size() != rows * columns) throw py::value_error("a matrix has the wrong size");
  using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  return Eigen::Map<const RowMajor>(array.data(), rows, columns);
}

}  // namespace jumpfilter::bindings
