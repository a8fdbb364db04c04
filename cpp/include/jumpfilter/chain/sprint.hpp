// Runs through many dwells in a row when nothing else happens between them. The law stays in the
// eigenbasis of its label, so a dwell costs one small product, and the exponentials of a whole
// batch of dwells are vectorised.
#pragma once

#include "jumpfilter/chain/courses.hpp"

namespace jumpfilter {

class Sprint {
 public:
  static constexpr int batch = 256, most_labels = 64;

  Sprint(Modes& modes, const ChainChannel& channel)
      : modes_(modes),
        channel_(channel),
        labels_(channel.label_count),
        leaps_(labels_.size() * labels_.size()) {}

  // Takes the rows, starting from `law` in `label`, and updates both. Returns the first row that it
  // left, which is an impossible jump for the filter to meet again and report.
  std::size_t run(const Record& record, Range rows, Measure& law, int& label, Pacer& pacer) {
    const auto slowly = [&](Measure& own, int from, std::size_t row) {
      return take_slowly(own, from, record.row(row), pacer);
    };
    const auto in_order = [&](Range part) {
      for (std::size_t first = part.first; first < part.last; first += batch) {
        const int count = int(std::min<std::size_t>(batch, part.last - first));
        pacer.spend(30 * count);
        prepare(record.row(first), count, label);
        for (int k = 0; (k = dash(k, count, law, label)) < count; label = dwells_[k++].next)
          if (!slowly(law, label, first + k)) return first + k;
      }
      return part.last;
    };
    if (labels_.size() == 2 && rows.last - rows.first > batch) {
      const Hop &first = *leap(label, 1 - label).hop, &second = *leap(1 - label, label).hop;
      if (!first.from || !second.from) return in_order(rows);
      DwellCourse course(record, first, second,
                         [&, start = label](int parity, std::size_t row, Measure& own) {
                           return slowly(own, start ^ parity, row);
                         });
      rows.first = Relay(course).run(rows, law, in_order);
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

  // A hop that ends in both bases of the next label.
  struct Leap {
    std::optional<Hop> hop;
    PackedRows matrix, floor;   // columns: the new coordinates, then the new law
    std::vector<double> reach;  // the sum of each row's sizes in the new law
  };

  struct Dwell {
    const Label* label;
    const Leap* leap;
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

  JUMPFILTER_INLINE const Leap& leap(int from, int to) {
    Leap& found = leaps_[from * labels_.size() + to];
    if (!found.hop) build(found, label_of(from), label_of(to));
    return found;
  }

  __attribute__((noinline)) void build(Leap& leap, const Label& from, const Label& to) {
    const Hop& hop = leap.hop.emplace(modes_, *from.mode, *to.mode);
    if (!hop.from) return;
    const int n = hop.columns();
    const Eigen::MatrixXd coordinates = hop.matrix.lazyProduct(to.spectrum->right);
    leap.matrix = PackedRows(hop.rows(), 2 * n, [&](int i, int j) {
      return j < n ? coordinates(i, j) : hop.matrix(i, j - n);
    });
    leap.floor =
        PackedRows(1, 2 * n, [&](int, int j) { return j < n ? -infinity : hop.floor[j - n]; });
    for (int i = 0; i < hop.rows(); ++i) leap.reach.push_back(hop.matrix.row(i).cwiseAbs().sum());
  }

  // For a dwell whose accuracy is in doubt. Returns false, and changes nothing, if it is
  // impossible.
  bool take_slowly(Measure& law, int label, const double* row, Pacer& pacer) {
    Mode &from = mode(label), &to = mode(channel_.codes[int(row[0])]);
    flowed_ = law;
    if (row[1] > 0) (*from.flow)(flowed_, row[1], pacer);
    if (!modes_.passage(from, to, true, -1).carry(flowed_, to.size(), true, jumped_)) return false;
    std::swap(law, jumped_);
    return true;
  }

  void prepare(const double* rows, int count, int label) {
    for (Label& each : labels_) each.dwells = 0;
    for (int k = 0; k < count; ++k) {
      const int next = channel_.codes[int(rows[2 * k])];
      const Leap& leap = this->leap(label, next);
      Label& own = labels_[label];
      double* duration = own.table[0] + own.dwells++;
      *duration = rows[2 * k + 1];
      const bool usable = leap.matrix.rows() > 0 && *duration <= own.spectrum->horizon;
      dwells_[k] = {&own, usable ? &leap : nullptr, duration, next};
      label = next;
    }
    for (Label& each : labels_)
      if (each.spectrum && each.dwells > 0) each.spectrum->tabulate(each.table, each.dwells);
  }

  // Takes dwells from k on for as long as it can, and returns the first that it did not take.
  int dash(int k, int count, Measure& law, int& label) {
    if (k == count || !dwells_[k].leap || law.is_wide()) return k;
    const int first = k;
    double *now = buffers_[0], *next = buffers_[1];
    const Eigen::MatrixXd& right = dwells_[k].label->spectrum->right;
    for (int j = 0; j < law.size; ++j)
      now[j] = right.col(j).dot(Eigen::Map<const Eigen::VectorXd>(law.plain.data(), law.size));
    // At least the law's sum, and the scale of the rounding errors in its coordinates.
    double mass = std::accumulate(law.plain.begin(), law.plain.end(), 0.0), log_scale = 0;
    int doublings = 0;
    constexpr std::size_t stride = batch + group;
    for (; k < count && dwells_[k].leap; ++k) {
      const Leap& leap = *dwells_[k].leap;
      const Spectrum& s = *dwells_[k].label->spectrum;
      const double *factors = dwells_[k].factors + stride, *reach = leap.reach.data();
      const int* partner = s.partner.data();
      const bool rotates = s.rotates;
      double new_mass = 0;
      Mask clear = ~Mask{};
      leap.matrix.combine(
          [&](int i) __attribute__((always_inline)) {
            double x = now[i] * factors[2 * i * stride];
            if (rotates) x += now[partner[i]] * factors[(2 * i + 1) * stride];
            new_mass += std::abs(x) * reach[i];
            return x;
          },
          [&](int pack, Pack sum) __attribute__((always_inline)) {
            store(next + pack * lanes, sum);
            clear &= sum >= mass * leap.floor.pack(0, pack);
          });
      if (!all(clear)) break;
      if (!(new_mass > 1e-60 && new_mass < 1e60)) {
        if (!(new_mass > 1e-200 && new_mass < 1e200)) break;
        const int power = std::ilogb(new_mass);
        const double factor = std::ldexp(1, -power);
        for (int j = 0; j < leap.matrix.packs() * lanes; ++j) next[j] *= factor;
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
  std::vector<Leap> leaps_;
  Dwell dwells_[batch];
  Measure flowed_, jumped_;
  Columns buffers_{2, 2 * Spectrum::most_states};
};

}  // namespace jumpfilter
