// Turns a row of data, which may be partly missing and have correlated noise, into scalar
// observations with independent noise.
#pragma once

#include "jumpfilter/kalman/factored_normal.hpp"
#include "jumpfilter/kalman/model.hpp"

namespace jumpfilter {

template <int N>
class Sensor {
 public:
  using Vector = typename FactoredNormal<N>::Vector;

  struct Reading {
    Vector h;
    double value, variance;
  };

  Sensor(const KalmanChannel& channel, int size)
      : k_(channel.values),
        varies_(channel.matrix.size() == 0),
        rows_(k_, Vector::Zero(size)),
        noise_(varies_ ? Eigen::MatrixXd(k_, k_) : channel.noise),
        seen_(k_, -1),
        mixing_(k_, k_) {
    for (int i = 0; i < k_ && !varies_; ++i) rows_[i] = channel.matrix.row(i).transpose();
  }

  // The variances still have to be multiplied by the row's scale.
  JUMPFILTER_INLINE const std::vector<Reading>& read(const double* row) {
    if (k_ == 1 && !varies_ && seen_[0] == 1 && row[0] == row[0])
      return readings_[0].value = row[0], readings_;
    bool same = !varies_;
    for (int i = 0; i < k_; ++i) same &= seen_[i] == (row[i] == row[i]);
    if (!same) decorrelate(row);
    for (std::size_t i = 0; i < readings_.size(); ++i) {
      double value = row[sources_[i]];
      for (std::size_t j = 0; correlated_ && j < i; ++j)
        value -= mixing_(i, j) * readings_[j].value;
      readings_[i].value = value;
    }
    return readings_;
  }

  // After `read`: writes the row less its prediction, then the covariance of that.
  __attribute__((noinline)) void write_innovation(const double* row, double scale,
                                                  const FactoredNormal<N>& law, double* out) {
    for (int i = 0; i < k_; ++i) {
      out[i] = row[i] - rows_[i].dot(law.mean);
      weighted_ = law.scales.cwiseProduct(law.factor.transpose().lazyProduct(rows_[i]));
      spread_ = law.factor.lazyProduct(weighted_);
      for (int j = 0; j <= i; ++j)
        out[k_ + i * k_ + j] = out[k_ + j * k_ + i] = spread_.dot(rows_[j]) + scale * noise_(i, j);
    }
  }

 private:
  // With R = M diag(r) M' for the values that are present, M^-1 y has independent noise r.
  __attribute__((noinline)) void decorrelate(const double* row) {
    const int n = int(rows_[0].size());
    for (int i = 0; i < k_ && varies_; ++i) {
      rows_[i] = Eigen::Map<const Vector>(row + k_ + i * n, n);
      for (int j = 0; j < k_; ++j) noise_(i, j) = row[k_ + k_ * n + i * k_ + j];
    }
    sources_.clear();
    for (int i = 0; i < k_; ++i)
      if ((seen_[i] = row[i] == row[i])) sources_.push_back(i);
    readings_.resize(sources_.size());
    correlated_ = false;
    for (std::size_t i = 0; i < sources_.size(); ++i) {
      Reading& reading = readings_[i];
      const double variance = reading.variance = noise_(sources_[i], sources_[i]);
      reading.h = rows_[sources_[i]];
      for (std::size_t j = 0; j < i; ++j) {
        double shared = noise_(sources_[i], sources_[j]);
        for (std::size_t m = 0; m < j; ++m)
          shared -= mixing_(i, m) * mixing_(j, m) * readings_[m].variance;
        mixing_(i, j) = readings_[j].variance > 0 ? shared / readings_[j].variance : 0;
        reading.variance -= mixing_(i, j) * shared;
        reading.h -= mixing_(i, j) * readings_[j].h;
        correlated_ |= mixing_(i, j) != 0;
      }
      if (reading.variance > 1e-14 * variance) continue;
      // A value that repeats the others leaves only rounding errors, in its noise and in h.
      reading.variance = 0;
      for (int m = 0; m < n; ++m)
        if (std::abs(reading.h[m]) <= 1e-13 * std::abs(rows_[sources_[i]][m])) reading.h[m] = 0;
    }
  }

  int k_;
  bool varies_, correlated_ = false;
  std::vector<Vector> rows_;  // of H
  Eigen::MatrixXd noise_;
  std::vector<int> seen_, sources_;
  Eigen::MatrixXd mixing_;
  std::vector<Reading> readings_;
  Vector weighted_, spread_;
};

}  // namespace jumpfilter
