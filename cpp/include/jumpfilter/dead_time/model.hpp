// A chain with two labels, seen with a dead time. Every law here is over the states of one label,
// and describes the instant one dead time after a dwell has begun.
#pragma once

#include <map>
#include <numeric>

#include "jumpfilter/chain/stationary.hpp"
#include "jumpfilter/dead_time/dwell.hpp"

namespace jumpfilter {

class DeadTimeModel {
 public:
  static constexpr int most_states = Curve::most_terms;

  // The diagonal of `rates` is ignored. `anchor` is a state that all others lead to, or -1 if there
  // is no stationary law. See ApparentDwell for `like`.
  DeadTimeModel(const Eigen::MatrixXd& rates, const std::vector<int>& labels, double dead_time,
                int anchor, bool with_occupancy, const DeadTimeModel* like, Poller& poller)
      : dead_time(dead_time), generator(rates) {
    generator.diagonal().setZero();
    generator.diagonal() = -generator.rowwise().sum();
    if (size() > most_states) throw std::invalid_argument("too many states for a dead time");
    if (!(-generator.diagonal().minCoeff() * dead_time < 1e7))
      throw ModelError(
          "a rate is over 1e7 times 1 / dead_time; check the unit of time, or merge the fastest "
          "states");
    for (int state = 0; state < size(); ++state) states[labels[state] != 0].push_back(state);
    for (int label : {0, 1}) {
      order[label] = states[label];
      order[label].insert(order[label].end(), states[1 - label].begin(), states[1 - label].end());
      dwells.emplace_back(generator(order[label], order[label]), size(label), dead_time,
                          with_occupancy, like ? &like->dwells[label] : nullptr, poller);
    }
    if (anchor >= 0) find_entries(anchor, poller);
  }

  int size() const { return int(generator.rows()); }
  int size(int label) const { return int(states[label].size()); }

  // The stationary law at the start of an apparent dwell.
  const Eigen::VectorXd& entry(int label) const {
    if (entries_[label].size() == 0 || !entries_[label].allFinite())
      throw ModelError(
          "in its stationary regime the chain does not change its label, so there is no entry law; "
          "give `initial` as a state or as probabilities");
    return entries_[label];
  }

  // What a dwell in a label that is known only to exceed `gap` says of the states at its two ends.
  struct Gap {
    Eigen::MatrixXd matrix;
    double log_scale;
  };

  Gap gap(int label, double length) const {
    const ApparentDwell& dwell = dwells[label];
    if (!(length - 20 / dwell.density->lead < dwell.horizon && dwell.density->lead < 0))
      throw ModelError(
          "the time between bursts may never end, or is too long beside the fastest rates to be "
          "computed; leave out gap, or check the rates");
    std::vector<double> flat(dwell.density->stride());
    const double log_scale = dwell.density->beyond(length - dead_time, flat.data());
    return {Eigen::Map<Eigen::MatrixXd>(flat.data(), size(1 - label), size(label))
                .transpose()
                .cwiseMax(0),
            log_scale};
  }

  const double dead_time;
  Eigen::MatrixXd generator;
  std::vector<int> states[2], order[2];  // of a label; those, and then the other's
  std::vector<ApparentDwell> dwells;

 private:
  // The states in which the label is as it appears form a chain, whose stationary law can be found
  // without a subtraction.
  void find_entries(int anchor, Poller& poller) {
    Eigen::MatrixXd rates(size(), size());
    for (int a : {0, 1})
      rates(states[a], states[a]) = dwells[a].within,
                       rates(states[a], states[1 - a]) = dwells[a].leaving;
    rates.row(0).swap(rates.row(anchor)), rates.col(0).swap(rates.col(anchor));
    std::vector<double> law = stationary_law(rates, poller);
    std::swap(law[0], law[anchor]);
    for (int a : {0, 1}) {
      const Eigen::VectorXd before = Eigen::Map<Eigen::VectorXd>(law.data(), size())(states[1 - a]);
      entries_[a] = product(dwells[1 - a].leaving.transpose(), before);
      entries_[a] /= entries_[a].sum();
    }
  }

  Eigen::VectorXd entries_[2];
};

// The two ends of records.
class Ends {
 public:
  struct Terms {
    const double* initial;  // on all states, or null for the stationary regime
    double gap;             // or 0 unless the record is a burst
  };

  explicit Ends(const DeadTimeModel& model)
      : model_(model), flat_(padded(model.size() * model.size() + 1) + group) {}

  // Its mass is the probability of the first label.
  void opening(int label, const Terms& terms, double* law) {
    const double* own = terms.initial   ? nullptr
                        : terms.gap > 0 ? burst(label, terms.gap, true).opening.data()
                                        : model_.entry(label).data();
    for (int i = 0; i < model_.size(label); ++i)
      law[i] = own ? own[i] : terms.initial[model_.states[label][i]];
  }

  // The likelihood of what is known of the last dwell, over a factor whose log is returned: that it
  // has lasted a time, or that it is the gap after a burst.
  double closing(int label, double lasted, const Terms& terms, double* likelihood) {
    const int own = model_.size(label), n = model_.size();
    if (terms.gap > 0) {
      const Burst& found = burst(1 - label, terms.gap, false);
      std::copy_n(found.closing.data(), own, likelihood);
      return found.gap.log_scale;
    }
    std::fill_n(likelihood, own, 1.0);
    if (lasted == 0) return 0;
    const double log_scale = model_.dwells[label].occupancy->at(lasted, flat_.data());
    for (int i = 0; i < own; ++i)
      likelihood[i] = std::max(0.0, std::accumulate(&flat_[i * n], &flat_[i * n + n], 0.0));
    return log_scale;
  }

 private:
  struct Burst {
    DeadTimeModel::Gap gap;
    Eigen::VectorXd closing, opening;
  };

  const Burst& burst(int label, double length, bool opens) {
    Burst& own = bursts_[{label, length}];
    if (own.closing.size() == 0)
      own.gap = model_.gap(1 - label, length), own.closing = own.gap.matrix.rowwise().sum();
    if (opens && own.opening.size() == 0) {
      own.opening = product(own.gap.matrix.transpose(), model_.entry(1 - label));
      own.opening /= own.opening.sum();
    }
    return own;
  }

  const DeadTimeModel& model_;
  std::vector<double> flat_;
  std::map<std::pair<int, double>, Burst> bursts_;
};

}  // namespace jumpfilter
