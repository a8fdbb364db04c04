// A linear-Gaussian model. Its state is the signal followed by helpers: the integrals that white
// noise observes, and the value and slope of each input that varies in time.
#pragma once

#include "jumpfilter/kalman/transition.hpp"
#include "jumpfilter/run/report.hpp"

namespace jumpfilter {

struct KalmanChannel {
  // A row is k values of H X + noise of covariance R; NaN values are missing. If the matrices are
  // empty, H and R follow in each row, by rows. For integrals the bin's width follows, and scales
  // R.
  int values = 0;
  Eigen::MatrixXd matrix, noise;
  int first_integral = -1;  // if set, k components from here go back to 0 after each row
  std::vector<int> reset;   // components that go to 0 just after each time at which there is a row
};

struct KalmanModel {
  int dimension = 0;  // of the signal
  Eigen::VectorXd mean;
  Eigen::MatrixXd cov;
  // If there are several regimes or any inputs, a timeline has one more record than there are
  // channels. Its rows hold the regime from then on, and new values for the last components.
  std::vector<LinearDynamics> regimes;
  std::vector<KalmanChannel> channels;

  int size() const { return int(mean.size()); }
};

}  // namespace jumpfilter
