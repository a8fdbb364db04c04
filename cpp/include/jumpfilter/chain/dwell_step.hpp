// A dwell in one label and the jump to another, from the eigenbasis of the first.
#pragma once

#include "jumpfilter/chain/mode.hpp"

namespace jumpfilter {

struct DwellStep {
  const Spectrum* from = nullptr;  // null if the dwell cannot be taken this way
  Eigen::MatrixXd matrix;          // from coordinates at the end of the dwell to the new law
  std::vector<double> floor;       // an entry of that law is accurate above this times the old mass

  DwellStep(Modes& modes, const Mode& before, const Mode& after) {
    const SparseRows& passage = modes.passage(before, after, true, -1);
    if (!before.flow->spectrum() || !after.flow->spectrum() || passage.values.empty()) return;
    from = &*before.flow->spectrum();
    Eigen::MatrixXd jump = Eigen::MatrixXd::Zero(before.size(), after.size());
    for (int i = 0; i < before.size(); ++i)
      passage.for_row(i, [&](int j, double rate) { jump(i, j) = rate; });
    matrix = from->left.lazyProduct(jump);
    const Eigen::MatrixXd error = from->error.lazyProduct(jump);
    for (int j = 0; j < after.size(); ++j)
      floor.push_back(error.col(j).maxCoeff() / Spectrum::tolerance);
  }

  int rows() const { return int(matrix.rows()); }
  int columns() const { return int(matrix.cols()); }
};

}  // namespace jumpfilter
