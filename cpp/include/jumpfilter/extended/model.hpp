// A model as the extended Kalman filter sees it. Its state is the signal, followed by the integrals
// that the channels read.
#pragma once

#include <Eigen/Core>

#include "jumpfilter/formula/function.hpp"

namespace jumpfilter {

// A function that gives NaN where the model is undefined, as trial states may stray there, and the
// same with the checks that say why.
struct TrialFunction {
  FunctionPtr lenient, strict;
};

struct ExtendedChannel {
  // It also takes a row. With `values` = k > 0 the law of the row is normal, and the outputs are
  // its linearisation at the state: k values of H X + noise, then H and the noise's covariance, by
  // rows. Otherwise they are the log of the row's factor, its gradient, and minus its Hessian.
  TrialFunction update;
  int values = 0;
  std::vector<int> integrals;  // components that go to 0 after each row
  bool running = false;        // see `Channel`
  std::vector<int> reset;      // components that go to 0 just after each time of a row
};

struct ExtendedModel {
  int dimension = 0;  // of the signal
  Eigen::VectorXd mean;
  Eigen::MatrixXd cov;
  // The rate of change of the mean, its Jacobian by columns, and the noise's covariance over unit
  // time. The last is left out if nothing is random.
  TrialFunction dynamics;
  std::vector<ExtendedChannel> channels;
  Names names;
  double max_step = infinity, most_work = infinity;  // the latter in about nanoseconds

  int size() const { return int(mean.size()); }
  bool is_random() const { return dynamics.lenient->outputs() > size() * (1 + size()); }
};

// Evaluates functions at up to `group` states at once.
class PointEvaluator {
 public:
  PointEvaluator(const ExtendedModel& model, Monitor& monitor)
      : workspace(group, monitor), size_(model.size()), inputs_(1 + size_, group) {
    arguments_.names = &model.names;
  }

  template <class State>
  void place(int member, double time, const State& state) {
    inputs_[0][member] = time;
    for (int k = 0; k < size_; ++k) inputs_[1 + k][member] = state[k];
  }

  void set_row(const double* row, int width) {
    row_.resize(width);
    for (int k = 0; k < width; ++k) row_[k] = Shared(row[k]);
  }

  const Column* operator()(const Function& function, int count, bool with_row = false) {
    arguments_.start({inputs_[0]}, {inputs_, inputs_.stride()}, size_);
    for (std::size_t k = 0; with_row && k < row_.size(); ++k) arguments_.add(row_[k]);
    return function(arguments_, count, stream_, workspace);
  }

  std::string describe() const { return arguments_.describe(0); }

  Workspace workspace;

 private:
  int size_;
  Columns inputs_;
  std::vector<Shared> row_;
  Arguments arguments_;
  Stream stream_{{0, 0, 0}, 0};
};

}  // namespace jumpfilter
