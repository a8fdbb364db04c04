// Evaluates a model's functions on the lattice, and keeps those that are needed at every step.
#pragma once

#include <deque>
#include <map>

#include "jumpfilter/grid/lattice.hpp"

namespace jumpfilter {

struct Instant {
  double time = 0;
  long long era = 0;  // counts the model's breaks

  // Instants with the same stamp give a function the same values.
  std::pair<long long, double> stamp(const CheckedFunction& function) const {
    return {function.timing == CheckedFunction::Timing::constant ? 0 : era,
            function.timing == CheckedFunction::Timing::continuous ? time : 0};
  }
};

// What a function takes after the time and the state.
struct Extras {
  ArrayXXd columns;  // a row for each state
  std::vector<double> shared;
};

// A function's values at nodes. Where it fails, the nearest node where it does not stands in.
struct NodeValues : Masses {
  ArrayXd blame;     // empty if it never fails; else 1 there, and -1 at the nodes nearby
  ArrayXXd wiggles;  // of each output

  auto on(const Masses& law) const { return values.middleRows(law.first - first, law.size()); }
};

class Sampler {
 public:
  enum class Kind { smooth, exact, logarithm };

  Sampler(const GridModel& model, const GridSettings& settings, Monitor& monitor)
      : lattice(model, settings),
        workspace_(batch, monitor),
        blends_(!model.has_atoms() && !model.labels) {}

  // (states, outputs)
  ArrayXXd operator()(const Function& function, double time, const ArrayXd& states,
                      const Extras& extras = {}) {
    const Index varying = extras.columns.cols();
    if (Index(staged_.count()) <= varying) staged_ = Columns(1 + varying, batch);
    shared_.resize(1 + extras.shared.size());
    arguments_.start(shared_[0] = Shared(time), staged_, 1);
    for (Index k = 0; k < varying; ++k) arguments_.add({staged_[1 + k]});
    for (std::size_t k = 0; k < extras.shared.size(); ++k)
      arguments_.add(shared_[1 + k] = Shared(extras.shared[k]));
    ArrayXXd out(states.size(), function.outputs());
    for (Index first = 0; first < states.size(); first += batch) {
      const int n = int(std::min<Index>(batch, states.size() - first));
      for (Index k = 0; k <= varying; ++k) {
        const double* from = (k ? &extras.columns(0, k - 1) : states.data()) + first;
        std::fill(std::copy_n(from, n, staged_[k]), staged_[k] + padded(n), from[0]);
      }
      const Column* results = function(arguments_, n, stream_, workspace_);
      for (Index k = 0; k < out.cols(); ++k) {
        if (results[k].shared)
          out.col(k).segment(first, n) = results[k][0];
        else
          std::copy_n(results[k].data, n, &out(first, k));
      }
    }
    return out;
  }

  // Of a logarithm, only the first output is one.
  NodeValues sample(const CheckedFunction& function, Kind kind, double time, int level, Index first,
                    Index size, const Extras& extras = {}) {
    NodeValues node_values;
    node_values.level = level, node_values.first = first;
    const ArrayXXd found = (*this)(*function.lenient, time,
                                   lattice.states(lattice.places(level, first, size)), extras);
    node_values.values = found.leftCols(function.outputs());
    if (!(found.rightCols(1) == 1).all()) mend(node_values, found.rightCols(1));
    if (blends_ && kind != Kind::exact) blend(node_values, function, kind, time, extras);
    return node_values;
  }

  // Throws if the law has real mass where the function fails: more than the lattice may have spilt
  // from the nodes just inside the function's domain.
  void vouch(const NodeValues& node_values, const CheckedFunction& function, double time,
             const Masses& law, const Extras& extras = {}) {
    if (node_values.blame.size() == 0) return;
    const auto blame = node_values.blame.segment(law.first - node_values.first, law.size());
    const ArrayXd guilt = (blame > 0).select(law.mass(), blame * law.mass().abs());
    if (guilt.sum() <= 1e-6 * law.mass().abs().sum()) return;
    Index worst;
    guilt.maxCoeff(&worst);
    const double state = lattice.state(lattice.place(law.level, double(law.first + worst)));
    std::vector<double> inputs{time, state};
    for (Index k = 0; k < extras.columns.cols(); ++k) inputs.push_back(extras.columns(worst, k));
    inputs.insert(inputs.end(), extras.shared.begin(), extras.shared.end());
    if (function.explain) function.explain(inputs);
    throw ModelError("a function of the model is not finite at t = " + to_text(time) +
                     ", x = " + to_text(state) + "; guard it where it is undefined");
  }

  Poller& poller() { return workspace_.poller; }

  Lattice lattice;

 private:
  static constexpr int batch = 1024;

  static Extras one_row(const Extras& extras, Index row, Index copies) {
    if (extras.columns.cols() == 0) return extras;
    return {extras.columns.row(row).replicate(copies, 1), extras.shared};
  }

  static void mend(NodeValues& node_values, const ArrayXd& valid) {
    const Index n = node_values.size();
    ArrayXd distance = (valid == 1).select(ArrayXd::Zero(n), infinity);
    node_values.values =
        (valid == 1).replicate(1, node_values.layers()).select(node_values.values, 0);
    const auto borrow = [&](Index to, Index from) {
      if (!(distance[from] + 1 < distance[to])) return;
      distance[to] = distance[from] + 1;
      node_values.values.row(to) = node_values.values.row(from);
    };
    for (Index i = 1; i < n; ++i) borrow(i, i - 1);
    for (Index i = n - 1; i > 0; --i) borrow(i - 1, i);
    node_values.blame = (valid == 1).select(ArrayXd::Zero(n), 1);
    for (Index i = 0; i < n; ++i)
      for (Index j = std::max<Index>(i - 8, 0); distance[i] == 1 && j < std::min(i + 9, n); ++j)
        if (valid[j] == 1) node_values.blame[j] = -1;
  }

  // Beside a discontinuity a node gets the mean over its cell, which keeps the error of order 2.
  void blend(NodeValues& node_values, const CheckedFunction& function, Kind kind, double time,
             const Extras& extras) {
    const Index n = node_values.size(),
                outputs = kind == Kind::logarithm ? 1 : node_values.layers();
    std::vector<Index> beside;
    for (Index k = 0; k < outputs && n > 3; ++k) {
      const ArrayXd values = node_values.values.col(k).max(-1e300);
      const ArrayXd steps = (values.tail(n - 1) - values.head(n - 1)).abs();
      const ArrayXd excess = steps.segment(1, n - 3) - 4 * (steps.head(n - 3) + steps.tail(n - 3)) -
                             1e-9 * values.segment(1, n - 3).abs();
      if (!(excess.maxCoeff() > 0)) continue;
      for (Index i = 0; i < n - 3; ++i)
        if (excess[i] > 0) beside.insert(beside.end(), {i + 1, i + 2});
    }
    for (Index i : beside) {
      constexpr Index parts = 512;
      const ArrayXd places = lattice.place(node_values.level, double(node_values.first + i)) +
                             lattice.spacing(node_values.level) / parts *
                                 ArrayXd::LinSpaced(parts, 0.5 - parts / 2, parts / 2 - 0.5);
      const ArrayXXd found =
          (*this)(*function.lenient, time, lattice.states(places), one_row(extras, i, parts));
      if (!(found.rightCols(1) == 1).all()) continue;
      if (kind == Kind::smooth)
        node_values.values.row(i) = found.leftCols(outputs).colwise().mean();
      else if (const double top = found.col(0).maxCoeff(); top > -infinity)
        node_values.values(i, 0) = top + std::log(exps(found.col(0) - top).mean());
    }
  }

  Workspace workspace_;
  Stream stream_{{}, 0};  // nothing here draws
  Columns staged_;
  std::deque<Shared> shared_;
  Arguments arguments_;
  bool blends_;  // an atom or a label beside a discontinuity must see its own side
};

// One function's values at the levels in use.
class NodeCache {
 public:
  NodeCache(Sampler& sampler, const CheckedFunction& function,
            Sampler::Kind kind = Sampler::Kind::smooth, std::vector<double> shared = {})
      : sampler_(&sampler), function_(&function), kind_(kind), extras_{{}, std::move(shared)} {}

  // It covers at least these nodes, and lasts until the next call.
  const NodeValues& over(int level, Index first, Index end, const Instant& at) {
    if (at.stamp(*function_) != stamp_ || by_level_.size() > 16) by_level_.clear();
    stamp_ = at.stamp(*function_);
    NodeValues& node_values = by_level_[level];
    if (node_values.size() > 0 && node_values.first + 4 <= first && end + 4 <= node_values.end())
      return node_values;
    const bool lasts = function_->timing != CheckedFunction::Timing::continuous;
    const Index margin = 12 + (lasts ? (end - first) / 4 : 0), size = end - first + 2 * margin;
    node_values =
        sampler_->sample(*function_, kind_, at.time, level, first - margin, size, extras_);
    return node_values;
  }

  const NodeValues& under(const Masses& law, const Instant& at) {
    const NodeValues& node_values = over(law.level, law.first, law.end(), at);
    sampler_->vouch(node_values, *function_, at.time, law, extras_);
    return node_values;
  }

  // (nodes, outputs)
  auto operator()(const Masses& law, const Instant& at) { return under(law, at).on(law); }

  // The function's roughness where the law has its mass.
  double roughness(const Masses& law, const Instant& at) {
    over(law.level, law.first, law.end(), at);
    NodeValues& node_values = by_level_[law.level];
    if (node_values.wiggles.size() == 0) {
      node_values.wiggles.resize(node_values.size() - 8, node_values.layers());
      for (Index k = 0; k < node_values.layers(); ++k)
        node_values.wiggles.col(k) = wiggles(node_values.values.col(k));
    }
    double worst = 0;
    for (Index k = 0; k < node_values.layers(); ++k) {
      const auto own =
          node_values.wiggles.col(k).segment(law.first - node_values.first - 4, law.size());
      worst = std::max(worst, (law.mass().abs() * own).sum() /
                                  ((law.mass() * node_values.on(law).col(k)).abs().sum() + 1e-300));
    }
    return std::min(worst, 1.0);
  }

 private:
  Sampler* sampler_;
  const CheckedFunction* function_;
  Sampler::Kind kind_;
  Extras extras_;
  std::map<int, NodeValues> by_level_;
  std::pair<long long, double> stamp_;
};

}  // namespace jumpfilter
