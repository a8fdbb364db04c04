// A chain's unnormalised law within a mode, and what can happen to it. Each step that can leave it
// without mass returns whether any is left.
#pragma once

#include <array>

#include "jumpfilter/chain/factors.hpp"
#include "jumpfilter/chain/fast_path.hpp"
#include "jumpfilter/chain/large_count.hpp"
#include "jumpfilter/chain/tape.hpp"

namespace jumpfilter {

class ChainLaw {
 public:
  ChainLaw(const ChainModel& model, Poller& poller)
      : model_(model), modes_(model), poller_(poller) {}

  // What was worked out about the model for earlier records is kept.
  void start(const double* initial) {
    initial_ = initial;
    modes_.forget();
    if (tape) tape->clear();
    mode_ = &modes_.find(Situation(model_.channels.size()));
    restart();
  }

  // The initial law on the present mode's states or, if it has no mass there, the uniform one.
  void restart() {
    for (const bool uniform : {false, true}) {
      law_.clear(mode_->size());
      law_.log_scale = 0;
      for (int i = 0; i < law_.size; ++i) {
        const auto has_counted = [=](const Counter& c) { return c.kind >= 0 && c.at(i) > 0; };
        if (std::none_of(mode_->counters.begin(), mode_->counters.end(), has_counted))
          law_.plain[i] = uniform ? 1 : initial_[mode_->state(i)];
      }
      if (law_.tidy(modes_.careful)) break;
    }
    if (tape) note(Move::Kind::restart);
  }

  bool has_retired_modes() const { return modes_.has_retired(); }
  // With every channel silent.
  void transfer(Archive& archive) { law_.transfer(archive), modes_.transfer(archive); }

  const Mode& mode() const { return *mode_; }
  const std::vector<double>& rates(std::size_t channel) const { return modes_.rates[channel]; }

  void set_rates(std::size_t channel, std::vector<double> rates, double time) {
    // Equal rates may have different derivatives.
    if (!tape && rates == modes_.rates[channel]) return;
    modes_.read_at[channel] = time;
    modes_.rates[channel] = std::move(rates);
    rebuild();
  }

  JUMPFILTER_INLINE void flow(double duration) {
    if (tape) note(Move::Kind::flow).duration = duration;
    (*mode_->flow)(law_, duration, poller_);
  }

  void flow(VaryingRates& rates, double from, double duration, double max_step) {
    rates.flow(law_, *mode_, from, duration, max_step, modes_.careful, bool(tape),
               [&](const Reading& reading, double length) {
                 Move& move = note(Move::Kind::flow);
                 // Short records take turns with these, which saves most of their allocations.
                 auto& own = readings_[tape->size() % readings_.size()];
                 if (own.use_count() != 1) own = std::make_shared<Reading>();
                 *own = reading, move.duration = length, move.reading = own;
               });
  }

  // Flows through a whole bin, and works out the law given its count for `take_count`. Returns
  // false, with nothing changed, if that needs a counter.
  bool flow_counting(std::size_t channel, long long count, double duration) {
    const int n = law_.size;
    if (!mode_->counters.empty() || n == 0) return false;
    if (mode_->large_counts.size() * n * n > 1'000'000) mode_->large_counts.clear();
    const std::tuple key{channel, count, duration};
    if (!mode_->large_counts.count(key)) {
      const Eigen::VectorXd rates = Eigen::Map<const Eigen::VectorXd>(modes_.rates[channel].data(),
                                                                      model_.size())(mode_->states);
      mode_->large_counts[key] = LargeCount(mode_->flow->generator().dense() * duration,
                                            rates * duration, double(count), poller_)
                                     .matrix();
    }
    const std::vector<Wide>& matrix = mode_->large_counts[key];
    counted_ = law_;
    counted_.wide.assign(n, Wide());
    for (std::size_t k = 0; k < matrix.size(); ++k)
      counted_.wide[k % n] += law_.at(int(k / n)) * matrix[k];
    if (!counted_.tidy(modes_.careful)) return false;
    if (tape) note(Move::Kind::count).counted = matrix;
    (*mode_->flow)(law_, duration, poller_);
    return true;
  }
  void take_count() { std::swap(law_, counted_); }

  // See Modes::passage. If the rates vary, a jump needs a reading of them.
  bool pass(const Situation& situation, bool jumps, int closing = -1,
            const Reading* reading = nullptr) {
    if (modes_.is_crowded()) rebuild();
    Mode& next = modes_.find(situation);
    const SparseRows& plain = modes_.passage(*mode_, next, jumps, closing);
    const auto own = reading ? std::make_shared<SparseRows>(plain) : nullptr;
    for (int i = 0; own && i < own->rows(); ++i)
      for (std::size_t k = own->starts[i]; k < own->starts[i + 1]; ++k)
        own->values[k] =
            reading->rates[model_.place_of(mode_->state(i), next.state(own->columns[k]))];
    const SparseRows& passage = own ? *own : plain;
    if (tape) {
      Move& move = note(Move::Kind::passage);
      move.passage = &passage, move.next = &next, move.jumps = jumps;
      if (own) move.reading = std::make_shared<Reading>(*reading), move.own_passage = own;
    }
    poller_.spend(passage.values.size() + next.size());
    const bool possible = passage.carry(law_, next.size(), modes_.careful, spare_);
    mode_ = &next;
    std::swap(law_, spare_);
    return possible;
  }

  JUMPFILTER_INLINE bool weigh(const Factors::Row& factor) {
    if (tape || !factor.weights || law_.is_wide() || law_.size != model_.size() ||
        !mode_->counters.empty())
      return weigh_entries(factor, nullptr);
    double* plain = law_.plain.data();
    for (int i = 0; i < law_.size; i += lanes)
      store(plain + i, load(plain + i) * load(factor.weights + i));
    law_.log_scale += factor.peak;
    return law_.tidy(modes_.careful);
  }

  // Weighs only the copy of the law that has the channel's withheld datum.
  bool weigh_withheld(const Factors::Row& factor, int channel) {
    const auto own = [=](const Counter& counter) { return counter.channel == channel; };
    return weigh_entries(factor,
                         &*std::find_if(mode_->counters.begin(), mode_->counters.end(), own));
  }

  // For a lone channel of labels: takes its rows, and returns the first that it left.
  std::size_t take_dwells(const Record& record, Range rows) {
    const ChainChannel& channel = model_.channels[0];
    if (!fast_path_) fast_path_ = std::make_unique<FastPath>(modes_, channel);
    int label = int(mode_->situation[0][0]);
    const std::size_t reached = fast_path_->run(record, rows, law_, label, poller_);
    mode_ = &fast_path_->mode(label);
    return reached;
  }

  // For a lone channel of factors: takes its rows for as long as they have the spacing for which
  // the flow has stored its matrix, and returns the first that it left.
  std::size_t take_samples(const Record& record, Range rows, Factors& factors,
                           Workspace& workspace) {
    const double* times = record.times.data;
    const Flow::Stored stored = mode_->flow->stored();
    std::size_t last = rows.first;
    for (; last + lanes <= rows.last; last += lanes)
      if (!all(Flow::is_same(load(times + last) - load(times + last - 1), stored.duration))) break;
    const auto in_order = [&](Range part) {
      for (std::size_t row = part.first; row < part.last; ++row) {
        const Factors::Row factor = factors(record, row, workspace);
        // A row that turns out impossible is left for the filter to meet again and report.
        const bool may_fail =
            std::any_of(factor.weights, factor.weights + (factor.weights ? law_.size : 0),
                        [](double weight) { return weight == 0; });
        if (may_fail || !factor.weights) spare_ = law_;
        flow(stored.duration);
        if (!weigh(factor)) return law_ = spare_, row;
      }
      return part.last;
    };
    // The last row is left out of the parallel run, to refill the states whose factors underflowed.
    if (last > rows.first + Factors::batch && SampleStepping::suits(*stored.matrix)) {
      SampleStepping stepping(record, stored, factors, workspace);
      rows.first = ParallelInTime(stepping).run({rows.first, last - 1}, law_, in_order);
    }
    return in_order({rows.first, last});
  }

  bool has_fast_path() const {
    const auto& channels = model_.channels;
    return channels.size() == 1 && channels[0].kind == ChainChannel::Kind::labels &&
           channels[0].label_count <= FastPath::most_labels && modes_.careful && !model_.varying;
  }

  // Fills `shares` with the law on the mode's states given the data known so far, and returns its
  // mass as a plain factor and the log of another.
  std::pair<double, double> marginal(std::vector<double>& shares) {
    const int base = int(mode_->states.size());
    const double* known = law_.plain.data();
    double log_scale = law_.log_scale;
    if (law_.is_wide() || !mode_->counters.empty()) {
      spare_.clear(base);
      if (law_.is_wide()) spare_.widen();
      for (int i = 0; i < law_.size; ++i) {
        if (!mode_->is_known(i)) continue;
        if (law_.is_wide())
          spare_.wide[i % base] += law_.wide[i];
        else
          spare_.plain[i % base] += law_.plain[i];
      }
      if (law_.is_wide()) log_scale += spare_.flatten().log();
      known = spare_.plain.data();
    }
    const double mass = std::accumulate(known, known + base, 0.0);
    shares.resize(base);
    for (int i = 0; i < base; ++i) shares[i] = known[i] / mass;
    return {mass, log_scale};
  }

  __attribute__((noinline)) Move& note(Move::Kind kind) {
    return tape->emplace_back(Move{kind, mode_, law_});
  }

  std::optional<Tape> tape;                   // if set, it gets all that happens in a record
  std::pair<std::size_t, std::size_t> datum;  // the channel and the row that are being weighed

 private:
  void rebuild() {
    const Situation situation = mode_->situation;
    fast_path_.reset();
    modes_.clear(bool(tape));
    mode_ = &modes_.find(situation);
  }

  __attribute__((noinline)) bool weigh_entries(const Factors::Row& factor, const Counter* only) {
    const double peak = only ? 0 : factor.peak;
    if (tape) {
      Move& move = note(Move::Kind::factor);
      std::tie(move.channel, move.first_row) = datum;
      move.logs.reserve(law_.size);
      for (int i = 0; i < law_.size; ++i)
        move.logs.push_back(only && only->at(i) != only->goal ? 0 : factor.log(mode_->state(i)));
    }
    if (!factor.weights || only) law_.widen();
    for (int i = 0; i < law_.size; ++i) {
      if (only && only->at(i) != only->goal) continue;
      if (law_.is_wide())
        law_.wide[i] = law_.wide[i] * Wide::from_log(factor.log(mode_->state(i)) - peak);
      else
        law_.plain[i] *= factor.weights[mode_->state(i)];
    }
    law_.log_scale += peak;
    return law_.tidy(modes_.careful);
  }

  const ChainModel& model_;
  Modes modes_;
  Poller& poller_;
  std::unique_ptr<FastPath> fast_path_;
  const double* initial_ = nullptr;
  Mode* mode_ = nullptr;
  Measure law_, spare_, counted_;
  std::array<std::shared_ptr<Reading>, 64> readings_;
};

}  // namespace jumpfilter
