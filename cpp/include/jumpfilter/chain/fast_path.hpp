// Runs through many dwells in a row when nothing else happens between them. The law stays in the
// eigenbasis of its label, so a dwell costs one small product, and the exponentials of a whole
// batch of dwells are vectorised.
#pragma once

#include "jumpfilter/chain/segment_steps.hpp"

namespace jumpfilter {

class FastPath {
 public:
  static constexpr int batch = 256, most_labels = 64;

  FastPath(Modes& modes, const ChainChannel& channel)
      : modes_(modes),
        channel_(channel),
        labels_(channel.label_count),
        label_changes_(labels_.size() * labels_.size()) {}

  // Takes the rows, starting from `law` in `label`, and updates both. Returns the first row that it
  // left, which is an impossible jump for the filter to meet again and report.
  std::size_t run(const Record& record, Range rows, Measure& law, int& label, Poller& poller) {
    const auto slowly = [&](Measure& own, int from, std::size_t row) {
      return take_slowly(own, from, record.row(row), poller);
    };
    const auto in_order = [&](Range part) {
      for (std::size_t first = part.first; first < part.last; first += batch) {
        const int count = int(std::min<std::size_t>(batch, part.last - first));
        poller.spend(30 * count);
        prepare(record.row(first), count, label);
        for (int k = 0; (k = take_quickly(k, count, law, label)) < count; label = dwells_[k++].next)
          if (!slowly(law, label, first + k)) return first + k;
      }
      return part.last;
    };
    if (labels_.size() == 2 && rows.last - rows.first > batch) {
      const DwellStep &first = *label_change(label, 1 - label).dwell_step,
                      &second = *label_change(1 - label, label).dwell_step;
      if (!first.from || !second.from) return in_order(rows);
      DwellStepping stepping(record, first, second,
                             [&, start = label](int parity, std::size_t row, Measure& own) {
                               return slowly(own, start ^ parity, row);
                             });
      rows.first = ParallelInTime(stepping).run(rows, law, in_order);
    }
    return in_order(rows);
  }

  Mode& mode(int label) { return *label_of(label).mode; }

 private:
  struct Label {
    Mode* mode = nullptr;
    const Spectrum* spectrum = nullptr;
    int dwells = 0;  // in the batch
    Columns table;   // for those: see Spectrum::tabulate
  };

  // A dwell step that ends in both bases of the next label.
  struct LabelChange {
    std::optional<DwellStep> dwell_step;
    PackedRows matrix, floor;   // columns: the new coordinates, then the new law
    std::vector<double> reach;  // the sum of each row's sizes in the new law
  };

  struct Dwell {
    const Label* label;
    const LabelChange* label_change;
    const double* factors;  // its column of the label's table
    int next;
  };

  Label& label_of(int index) {
    Label& label = labels_[index];
    if (!label.mode) {
      label.mode = &modes_.find({{index}});
      if (const auto& spectrum = label.mode->flow->spectrum()) label.spectrum = &*spectrum;
      label.table = Columns(label.spectrum ? 1 + 2 * label.mode->size() : 1, batch);
    }
    return label;
  }

  JUMPFILTER_INLINE const LabelChange& label_change(int from, int to) {
    LabelChange& found = label_changes_[from * labels_.size() + to];
    if (!found.dwell_step) build(found, label_of(from), label_of(to));
    return found;
  }

  __attribute__((noinline)) void build(LabelChange& label_change, const Label& from,
                                       const Label& to) {
    const DwellStep& dwell_step = label_change.dwell_step.emplace(modes_, *from.mode, *to.mode);
    if (!dwell_step.from) return;
    const int n = dwell_step.columns();
    const Eigen::MatrixXd coordinates = dwell_step.matrix.lazyProduct(to.spectrum->right);
    label_change.matrix = PackedRows(dwell_step.rows(), 2 * n, [&](int i, int j) {
      return j < n ? coordinates(i, j) : dwell_step.matrix(i, j - n);
    });
    label_change.floor = PackedRows(
        1, 2 * n, [&](int, int j) { return j < n ? -infinity : dwell_step.floor[j - n]; });
    for (int i = 0; i < dwell_step.rows(); ++i)
      label_change.reach.push_back(dwell_step.matrix.row(i).cwiseAbs().sum());
  }

  // For a dwell whose accuracy is in doubt. Returns false, and changes nothing, if it is
  // impossible.
  bool take_slowly(Measure& law, int label, const double* row, Poller& poller) {
    Mode &from = mode(label), &to = mode(channel_.codes[int(row[0])]);
    flowed_ = law;
    if (row[1] > 0) (*from.flow)(flowed_, row[1], poller);
    if (!modes_.passage(from, to, true, -1).carry(flowed_, to.size(), true, jumped_)) return false;
    std::swap(law, jumped_);
    return true;
  }

  void prepare(const double* rows, int count, int label) {
    for (Label& each : labels_) each.dwells = 0;
    for (int k = 0; k < count; ++k) {
      const int next = channel_.codes[int(rows[2 * k])];
      const LabelChange& label_change = this->label_change(label, next);
      Label& own = labels_[label];
      double* duration = own.table[0] + own.dwells++;
      *duration = rows[2 * k + 1];
      const bool usable = label_change.matrix.rows() > 0 && *duration <= own.spectrum->horizon;
      dwells_[k] = {&own, usable ? &label_change : nullptr, duration, next};
      label = next;
    }
    for (Label& each : labels_)
      if (each.spectrum && each.dwells > 0) each.spectrum->tabulate(each.table, each.dwells);
  }

  // Takes dwells from k on for as long as it can, and returns the first that it did not take.
  int take_quickly(int k, int count, Measure& law, int& label) {
    if (k == count || !dwells_[k].label_change || law.is_wide()) return k;
    const int first = k;
    double *now = buffers_[0], *next = buffers_[1];
    const Eigen::MatrixXd& right = dwells_[k].label->spectrum->right;
    for (int j = 0; j < law.size; ++j)
      now[j] = right.col(j).dot(Eigen::Map<const Eigen::VectorXd>(law.plain.data(), law.size));
    // At least the law's sum, and the scale of the rounding errors in its coordinates.
    double mass = std::accumulate(law.plain.begin(), law.plain.end(), 0.0), log_scale = 0;
    int doublings = 0;
    constexpr std::size_t stride = batch + group;
    for (; k < count && dwells_[k].label_change; ++k) {
      const LabelChange& label_change = *dwells_[k].label_change;
      const Spectrum& s = *dwells_[k].label->spectrum;
      const double *factors = dwells_[k].factors + stride, *reach = label_change.reach.data();
      const int* partner = s.partner.data();
      const bool rotates = s.rotates;
      double new_mass = 0;
      Mask clear = ~Mask{};
      label_change.matrix.combine(
          [&](int i) __attribute__((always_inline)) {
            double x = now[i] * factors[2 * i * stride];
            if (rotates) x += now[partner[i]] * factors[(2 * i + 1) * stride];
            new_mass += std::abs(x) * reach[i];
            return x;
          },
          [&](int pack, Pack sum) __attribute__((always_inline)) {
            store(next + pack * lanes, sum);
            clear &= sum >= mass * label_change.floor.pack(0, pack);
          });
      if (!all(clear)) break;
      if (!(new_mass > 1e-60 && new_mass < 1e60)) {
        if (!(new_mass > 1e-200 && new_mass < 1e200)) break;
        const int power = std::ilogb(new_mass);
        const double factor = std::ldexp(1, -power);
        for (int j = 0; j < label_change.matrix.packs() * lanes; ++j) next[j] *= factor;
        new_mass *= factor;
        doublings += power;
      }
      std::swap(now, next);
      mass = new_mass;
      log_scale += s.lead * *dwells_[k].factors;
    }
    if (k > first) {
      label = dwells_[k - 1].next;
      law.clear(labels_[label].mode->size());
      std::copy_n(now + law.size, law.size, law.plain.begin());
      law.log_scale += log_scale + doublings * std::log(2.0);
      law.tidy(true);
    }
    return k;
  }

  Modes& modes_;
  const ChainChannel& channel_;
  std::vector<Label> labels_;
  std::vector<LabelChange> label_changes_;
  Dwell dwells_[batch];
  Measure flowed_, jumped_;
  Columns buffers_{2, 2 * Spectrum::most_states};
};

}  // namespace jumpfilter
