// The filter of a chain whose label is seen with a dead time. A change of label is known only one
// dead time after it, so the report at time t is the law of the state at t + dead time, given the
// apparent record up to t.
#pragma once

#include <utility>

#include "jumpfilter/chain/exponential.hpp"
#include "jumpfilter/chain/model.hpp"
#include "jumpfilter/dead_time/model.hpp"
#include "jumpfilter/observation/timeline.hpp"
#include "jumpfilter/run/archive.hpp"
#include "jumpfilter/run/report.hpp"

namespace jumpfilter {

class DeadTimeFilter {
 public:
  static constexpr int too_short =
      -2;  // the channel of an Impossible for a dwell under the dead time

  // What a pass backwards needs. Dwell k, counted from 0, has the label (first_label + k) % 2.
  struct History {
    int first_label = 0;
    std::vector<double> clocks;  // each complete dwell's length less the dead time
    std::vector<double> laws;    // at the start of each, and after the last, over any factor
    double lasted = 0;           // after those
    bool is_open = false;
    Ends::Terms terms;
  };

  DeadTimeFilter(const DeadTimeModel& model, bool /* it is never reset */, Monitor& monitor)
      : ends(model),
        poller(monitor),
        model_(model),
        laws_(3, model.size()),
        matrices_(batch + 1, padded(model.size() * model.size() + 1)) {}

  // `codes` gives the label for each number in the rows, which are those of ChainChannel.
  void start(Ends::Terms terms, const int* codes) {
    terms_ = terms, codes_ = codes, label_ = -1, turn_ = 0;
    log_scale_ = elapsed_ = 0;
    impossible_.clear();
    if (history) history->clocks.clear(), history->laws.clear();
  }

  void advance(const Timeline& timeline, const Report& report, const Progress& progress = {}) {
    const Record& record = timeline.records[0];
    const std::size_t rows = record.times.size;
    record_ = &record, reports_ = timeline.reports, report_ = &report, next_report_ = 0,
    hazard_ = -1;
    if (rows > 0 && !begin(codes_[int(record.row(0)[0])])) return;
    const bool is_open = rows > 0 && record.row(rows - 1)[0] == ChainChannel::stays;
    for (std::size_t row = 1; row < rows - is_open; row += batch) {
      if (!take({row, std::min(row + batch, rows - is_open)})) return;
      poller.spend(batch * (20 + model_.size() * model_.size()));
      if (progress && row % 1024 == 1) progress(double(row) / double(rows));
    }
    if (is_open) {
      report_before(rows - 1);
      elapsed_ += record.row(rows - 1)[1];
      if (record.row(rows - 1)[1] > 0) hazard_ = -1;
    }
    if (history) history->is_open = is_open;
    close();
  }

  double loglik() const { return impossible_.empty() ? loglik_ : -infinity; }
  const std::vector<Impossible>& impossible() const { return impossible_; }

  // Between timelines; a load follows `start`.
  void transfer(Archive& archive) {
    archive(label_, elapsed_, log_scale_);
    archive.require(-1 <= label_ && label_ <= 1 && elapsed_ >= 0 && elapsed_ < infinity);
    if (label_ >= 0) archive.numbers(law(), model_.size(label_));
  }

  std::optional<History> history;  // if set, it is kept for each record
  Ends ends;
  Poller poller;

 private:
  static constexpr int batch = 128;
  static constexpr double margin = 1e3;  // by which a density must exceed the bound on its error

  double* law() { return laws_[turn_]; }
  double mass() { return std::accumulate(law(), law() + model_.size(label_), 0.0); }

  bool fail(std::size_t row, int channel = 0) {
    impossible_.push_back({record_->times.data[row], channel, row});
    return false;
  }

  bool begin(int label) {
    if (label_ >= 0) return label == label_ || fail(0);
    ends.opening(label_ = label, terms_, law());
    if (history) history->first_label = label, remember();
    return mass() > 0 || fail(0);
  }

  void remember() { history->laws.insert(history->laws.end(), law(), law() + model_.size(label_)); }

  // The matrices do not depend on the law, so a batch of them can be worked out side by side.
  bool take(Range rows) {
    double clocks[batch], log_scales[batch];
    const int count = int(rows.last - rows.first);
    // By label, and by the form of the curve. Within each list the branches can be predicted.
    int lists[4][batch / 2], sizes[4] = {};
    for (int k = 0; k < count; ++k) {
      const ApparentDwell& dwell = model_.dwells[label_ ^ (k & 1)];
      const double clock = record_->row(rows.first + k)[1] + (k ? 0 : elapsed_) - model_.dead_time;
      // A difference of times is only as exact as they are.
      if (clock < 0 &&
          -clock >
              4 * DBL_EPSILON * (std::abs(record_->times.data[rows.first + k]) + model_.dead_time))
        return fail(rows.first + k - 1, too_short);
      if (clock > dwell.horizon) refuse(rows.first + k);
      clocks[k] = std::max(clock, 0.0);
      const int list = 2 * (k & 1) + (clocks[k] >= dwell.density->exact_until);
      lists[list][sizes[list]++] = k;
    }
    for (int list = 0; list < 4; ++list) {
      const Curve& density = *model_.dwells[label_ ^ (list / 2)].density;
      for (int j = 0; j < sizes[list]; j += Curve::ways) {
        double times[Curve::ways], *out[Curve::ways];
        repeat<Curve::ways>([&](int w) JUMPFILTER_LAMBDA {
          const int k = lists[list][std::min(j + w, sizes[list] - 1)];
          times[w] = clocks[k], out[w] = matrices_[k], log_scales[k] = density.log_scale(clocks[k]);
        });
        density.at(times, out);
      }
    }
    double total = mass();
    for (int k = 0; k < count; ++k) {
      const std::size_t row = rows.first + k;
      if (reports_.size > 0) {
        report_before(row);
        if (report_->intensity.width > 0)
          hazard_ = hazard(clocks[k] + model_.dead_time), hazard_label_ = 1 - label_;
      }
      const int from = model_.size(label_), to = model_.size(1 - label_);
      const double *matrix = matrices_[k], *before = law(),
                   least = margin * matrix[from * to] * total;
      double* after = laws_[turn_ ^= 1];
      for (int j = 0; j < to; j += lanes) {
        Pack sum{};
        for (int i = 0; i < from; ++i) sum += before[i] * load(matrix + i * to + j);
        store(after + j, max(sum, Pack{}));
      }
      label_ ^= 1, elapsed_ = 0, log_scale_ += log_scales[k], total = mass();
      if (!(total > least)) return least == 0 ? fail(row) : refuse(row);
      if (total < 1e-40 || total > 1e40) total = rescale(total);
      if (history) history->clocks.push_back(clocks[k]), remember();
    }
    return true;
  }

  __attribute__((noinline)) double rescale(double total) {
    for (int i = 0; i < model_.size(label_); ++i) law()[i] /= total;
    log_scale_ += std::log(total);
    return mass();
  }

  [[noreturn]] bool refuse(std::size_t row) const {
    throw ModelError(
        "the dwell that ends at t = " + to_text(record_->times.data[row]) +
        " is too unlikely, or the rates too far apart, for its density to be computed with a "
        "dead time; check the rates and their unit of time");
  }

  // Fills laws_[2] with the law on `order`, and returns the log of its mass.
  double occupy(double lasted) {
    const int n = model_.size(), own = model_.size(label_);
    double *out = laws_[2], *matrix = matrices_[batch], log_scale = 0;
    std::fill_n(out, n, 0.0);
    if (lasted > 0) {
      if (lasted > model_.dwells[label_].horizon) refuse(record_->times.size - 1);
      log_scale = model_.dwells[label_].occupancy->at(lasted, matrix);
      for (int i = 0; i < own; ++i)
        for (int j = 0; j < n; ++j) out[j] += law()[i] * std::max(matrix[i * n + j], 0.0);
    } else {
      std::copy_n(law(), own, out);
    }
    const double total = std::accumulate(out, out + n, 0.0);
    if (lasted > 0 && !(total > margin * matrix[own * n] * mass())) refuse(record_->times.size - 1);
    for (int j = 0; j < n; ++j) out[j] /= total;
    return log_scale + std::log(total);
  }

  double hazard(double lasted) {
    if (lasted < model_.dead_time) return 0;
    const double log_survival = occupy(lasted);
    const Curve& density = *model_.dwells[label_].density;
    const double log_scale = density.at(lasted - model_.dead_time, matrices_[batch]);
    double total = 0;
    for (int k = 0; k < density.rows * density.columns; ++k)
      total += law()[k / density.columns] * matrices_[batch][k];
    return std::max(total, 0.0) * std::exp(log_scale - log_survival);
  }

  // The reports in the dwell that ends at this row.
  void report_before(std::size_t row) {
    const double* times = record_->times.data;
    while (next_report_ < reports_.size && reports_.data[next_report_] < times[row]) {
      const double since = reports_.data[next_report_] - times[row - 1];
      write(elapsed_ + since, since == 0);
    }
  }

  void write(double lasted, bool at_row) {
    const Report& report = *report_;
    const std::size_t row = next_report_++;
    poller.spend(100);
    if (report.intensity.width > 0) {
      const bool changed = at_row && hazard_ >= 0;
      std::fill_n(report.intensity[row], 2, 0.0);
      report.intensity[row][changed ? hazard_label_ : 1 - label_] =
          changed ? hazard_ : hazard(lasted);
    }
    *report.loglik[row] = log_scale_ + occupy(lasted);
    for (int j = 0; j < model_.size(); ++j)
      report.probs[row][model_.order[label_][j]] = laws_[2][j];
  }

  void close() {
    loglik_ = 0;
    if (history) history->lasted = elapsed_, history->terms = terms_;
    if (label_ < 0) return;
    if (terms_.gap > 0) {
      log_scale_ += ends.closing(label_, 0, terms_, laws_[2]);
      for (int i = 0; i < model_.size(label_); ++i) law()[i] *= laws_[2][i];
      if (!(mass() > 0)) refuse(record_->times.size - 1);
    }
    loglik_ = log_scale_ + occupy(elapsed_);
    while (next_report_ < reports_.size && reports_.data[next_report_] <= record_->end)
      write(elapsed_, true);
    if (next_report_ < reports_.size) forecast();
  }

  // The reports after the data.
  void forecast() {
    SubGenerator generator{{}, std::vector<double>(model_.size())};
    Measure ahead;
    ahead.clear(model_.size());
    occupy(elapsed_);
    for (int i = 0; i < ahead.size; ++i, generator.moves.end_row()) {
      ahead.plain[model_.order[label_][i]] = laws_[2][i];
      for (int j = 0; j < ahead.size; ++j)
        if (model_.generator(i, j) > 0) generator.moves.add(j, model_.generator(i, j));
    }
    Exponential flow(generator, false);
    for (double time = record_->end; next_report_ < reports_.size; ++next_report_) {
      flow.apply(ahead, reports_.data[next_report_] - time, poller);
      time = reports_.data[next_report_];
      const double total = std::accumulate(ahead.plain.begin(), ahead.plain.end(), 0.0);
      for (int i = 0; i < ahead.size; ++i) report_->probs[next_report_][i] = ahead.plain[i] / total;
      *report_->loglik[next_report_] = loglik_;
    }
  }

  const DeadTimeModel& model_;
  Columns laws_, matrices_;
  Ends::Terms terms_ = {};
  const int* codes_ = nullptr;
  int label_ = -1, turn_ = 0;
  double log_scale_ = 0, elapsed_ = 0, loglik_ = 0;  // `elapsed_` is that of a dwell that goes on
  std::vector<Impossible> impossible_;

  const Record* record_ = nullptr;
  Times reports_;
  const Report* report_ = nullptr;
  std::size_t next_report_ = 0;
  double hazard_ = -1;  // just before the last row, if that was a change of label
  int hazard_label_ = 0;
};

}  // namespace jumpfilter
