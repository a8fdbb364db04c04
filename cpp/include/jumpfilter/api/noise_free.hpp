// The exact filter of a finite chain whose label is seen without noise.
#pragma once

#include <numeric>

#include "jumpfilter/api/common.hpp"
#include "jumpfilter/chain/filter.hpp"

namespace jumpfilter::api {

struct Chain {
  Eigen::MatrixXd rates;  // from row to column; the diagonal is ignored
  Eigen::VectorXd initial;
  std::vector<int> labels;  // of each state, counted from 0
};

// From time 0. Neighbours differ in their labels.
struct Dwells {
  std::vector<double> durations;
  std::vector<int> labels;
  bool censored = true;  // else the last one ended in a jump
};

struct Probabilities {
  Table probs;  // (reported times, states)
  double loglik = 0;
};

// As the particle filter, with the same exceptions.
inline Probabilities filter(const Chain& chain, const Dwells& dwells,
                            const std::vector<double>& at) {
  using detail::require;
  const int n = int(chain.rates.rows());
  const std::size_t count = dwells.durations.size();
  require(n > 0 && chain.rates.cols() == n && chain.initial.size() == n &&
              int(chain.labels.size()) == n,
          "rates must be square, with an initial probability and a label for each state");
  require((chain.initial.array() >= 0).all() && std::abs(chain.initial.sum() - 1) < 1e-9,
          "initial must be probabilities that sum to 1");
  require(count > 0 && dwells.labels.size() == count,
          "give at least one dwell, and a label for each");
  detail::require_sorted(at, 0, infinity, "at");

  ChainModel model;
  for (int i = 0; i < n; ++i, model.rates.end_row()) {
    require(chain.labels[i] >= 0 && chain.labels[i] < n, "number the labels from 0");
    for (int j = 0; j < n; ++j) {
      if (i == j) continue;
      if (!(chain.rates(i, j) >= 0 && chain.rates(i, j) < infinity))
        require(false, "rates(" + std::to_string(i) + ", " + std::to_string(j) +
                           ") must be finite and not negative");
      model.rates.add(j, chain.rates(i, j));
    }
  }
  ChainChannel& channel = model.channels.emplace_back();
  channel.kind = ChainChannel::Kind::labels, channel.labels = chain.labels;
  channel.codes.resize(channel.label_count =
                           *std::max_element(chain.labels.begin(), chain.labels.end()) + 1);
  std::iota(channel.codes.begin(), channel.codes.end(), 0);

  std::vector<double> times(count + 1), rows(2 * count + 2), running(at.size());
  for (std::size_t k = 0; k < count; ++k) {
    const int label = dwells.labels[k];
    times[k + 1] = times[k] + dwells.durations[k];
    if (!(dwells.durations[k] >= 0 && times[k + 1] < infinity && label >= 0 &&
          label < channel.label_count && (k == 0 || label != dwells.labels[k - 1])))
      require(false, "dwell " + std::to_string(k) +
                         " needs a finite duration that is not negative, and a label of the chain "
                         "other than the one before");
    rows[2 * k] = label, rows[2 * k + 3] = dwells.durations[k];
  }
  rows[2 * count] = dwells.censored ? ChainChannel::stays : ChainChannel::leaves;

  Probabilities found{Table::Zero(at.size(), n)};
  Report report;
  report.probs = {found.probs.data(), std::size_t(n)}, report.loglik = {running.data(), 1};
  const Record record{0, times.back(), {times.data(), times.size()}, rows.data(), 2};
  Monitor monitor;
  ChainFilter stepper(model, false, monitor);
  stepper.start(chain.initial.data(), 0);
  stepper.advance(
      {{record}, {at.data(), at.size()}, {}, 0, std::max(record.end, at.empty() ? 0 : at.back())},
      report);
  for (const Impossible& datum : stepper.impossible())
    throw ModelError("the label seen at t = " + to_text(datum.time) +
                     " is impossible; check it and the rates");
  found.loglik = stepper.loglik();
  return found;
}

}  // namespace jumpfilter::api
