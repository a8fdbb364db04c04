// Runs through many dwells in a row when nothing else happens between them. The law stays in the
// eigenbasis of its label, so a dwell costs one small product, and the exponentials of a whole
// batch of dwells are vectorised.
#pragma once

#include "jumpfilter/chain/mode.hpp"
#include "jumpfilter/observation/timeline.hpp"

namespace jumpfilter {

class Sprint {
 public:
  static constexpr int batch = 256, most_labels = 64;

  Sprint(Modes& modes, const ChainChannel& channel)
      : modes_(modes),
        channel_(channel),
        labels_(channel.label_count),
        hops_(labels_.size() * labels_.size()) {}

  // Takes the rows from first to last, starting from `law` in `label`, and updates both. A dwell
  // whose accuracy is in doubt goes to slowly(row), which does the same or returns false.
  // Returns the row where it stopped.
  template <class Slowly>
  std::size_t run(const Record& record, Range rows, Measure& law, int& label, Pacer& pacer,
                  Slowly slowly) {
    for (std::size_t first = rows.first; first < rows.last; first += batch) {
      const int count = int(std::min<std::size_t>(batch, rows.last - first));
      pacer.spend(30 * count);
      prepare(record.row(first), count, label);
      for (int k = 0; (k = dash(k, count, law, label)) < count; ++k)
        if (!slowly(first + k)) return first + k;
    }
    return rows.last;
  }

  Mode& mode(int label) { return *label_of(label).mode; }

 private:
  struct Label {
    Mode* mode = nullptr;
    const Spectrum* spectrum = nullptr;
    int dwells = 0;  // in the batch
    Columns table;   // for those: the durations, then each coordinate's cosine and sine factors
  };

  // From the eigenbasis of one label, through a jump, to both bases of the next.
  struct Hop {
    bool ready = false;
    PackedRows matrix, floor;   // columns: the new coordinates, then the new law
    std::vector<double> reach;  // the sum of each row's sizes in the new law
  };

  struct Dwell {
    const Label* label;
    const Hop* hop;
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

  __attribute__((noinline)) void build_hop(int from, int to) {
    const Label &a = label_of(from), &b = label_of(to);
    Hop& hop = hops_[from * labels_.size() + to];
    hop.ready = true;
    if (!a.spectrum || !b.spectrum) return;
    const int rows = a.mode->size(), n = b.mode->size();
    Eigen::MatrixXd jump = Eigen::MatrixXd::Zero(rows, n);
    const SparseRows& passage = modes_.passage(*a.mode, *b.mode, true, -1);
    for (int i = 0; i < rows; ++i)
      passage.for_row(i, [&](int j, double rate) { jump(i, j) = rate; });
    const Eigen::MatrixXd law = a.spectrum->left.lazyProduct(jump);
    const Eigen::MatrixXd error = a.spectrum->error.lazyProduct(jump);
    const Eigen::MatrixXd coordinates = law.lazyProduct(b.spectrum->right);
    hop.matrix = PackedRows(
        rows, 2 * n, [&](int i, int j) { return j < n ? coordinates(i, j) : law(i, j - n); });
    hop.floor = PackedRows(1, 2 * n, [&](int, int j) {
      return j < n ? -infinity : error.col(j - n).maxCoeff() / Spectrum::tolerance;
    });
    for (int i = 0; i < rows; ++i) hop.reach.push_back(law.row(i).cwiseAbs().sum());
  }

  void prepare(const double* rows, int count, int label) {
    for (Label& each : labels_) each.dwells = 0;
    const std::size_t labels = labels_.size();
    for (int k = 0; k < count; ++k) {
      const int next = channel_.codes[int(rows[2 * k])];
      const Hop& hop = hops_[label * labels + next];
      if (!hop.ready) build_hop(label, next);
      Label& own = labels_[label];
      double* duration = own.table[0] + own.dwells++;
      *duration = rows[2 * k + 1];
      const bool usable = hop.matrix.rows() > 0 && *duration <= own.spectrum->horizon;
      dwells_[k] = {&own, usable ? &hop : nullptr, duration, next};
      label = next;
    }
    for (Label& each : labels_)
      if (each.spectrum && each.dwells > 0) tabulate(each);
  }

  static void tabulate(Label& label) {
    const Spectrum& s = *label.spectrum;
    const double* durations = label.table[0];
    for (int i = 0; i < int(s.decay.size()); ++i) {
      double *cosine = label.table[1 + 2 * i], *sine = label.table[2 + 2 * i];
      const double decay = s.decay[i], turn = s.turn[i];
      if (s.partner[i] < i) {
        const double *same = label.table[2 * i - 1], *opposite = label.table[2 * i];
        copy({same}, cosine, label.dwells);
        for_packs(label.dwells, [=](int k) { store(sine + k, -load(opposite + k)); });
      } else if (turn != 0) {
        for_packs(label.dwells, [=](int k) __attribute__((always_inline)) {
          const Pack t = load(durations + k), kept = exp_weight(decay * t);
          store(cosine + k, kept * cos(turn * t));
          store(sine + k, kept * sin(turn * t));
        });
      } else if (decay != 0) {
        for_packs(label.dwells, [=](int k) __attribute__((always_inline)) {
          store(cosine + k, exp_weight(decay * load(durations + k)));
        });
      } else {
        copy(Shared(1), cosine, label.dwells);
      }
    }
  }

  // Takes dwells from k on for as long as it can, and returns the first that it did not take.
  int dash(int k, int count, Measure& law, int& label) {
    if (k == count || !dwells_[k].hop || law.is_wide()) return k;
    const int first = k;
    double *now = buffers_[0], *next = buffers_[1];
    const Eigen::MatrixXd& right = dwells_[k].label->spectrum->right;
    for (int j = 0; j < law.size; ++j)
      now[j] = right.col(j).dot(Eigen::Map<const Eigen::VectorXd>(law.plain.data(), law.size));
    // At least the law's sum, and the scale of the rounding errors in its coordinates.
    double mass = std::accumulate(law.plain.begin(), law.plain.end(), 0.0), log_scale = 0;
    int doublings = 0;
    constexpr std::size_t stride = batch + group;
    for (; k < count && dwells_[k].hop; ++k) {
      const Hop& hop = *dwells_[k].hop;
      const Spectrum& s = *dwells_[k].label->spectrum;
      const double *factors = dwells_[k].factors + stride, *reach = hop.reach.data();
      const int* partner = s.partner.data();
      const bool rotates = s.rotates;
      double new_mass = 0;
      Mask clear = ~Mask{};
      hop.matrix.combine(
          [&](int i) __attribute__((always_inline)) {
            double x = now[i] * factors[2 * i * stride];
            if (rotates) x += now[partner[i]] * factors[(2 * i + 1) * stride];
            new_mass += std::abs(x) * reach[i];
            return x;
          },
          [&](int pack, Pack sum) __attribute__((always_inline)) {
            store(next + pack * lanes, sum);
            clear &= sum >= mass * hop.floor.pack(0, pack);
          });
      if (!all(clear)) break;
      if (!(new_mass > 1e-60 && new_mass < 1e60)) {
        if (!(new_mass > 1e-200 && new_mass < 1e200)) break;
        const int power = std::ilogb(new_mass);
        const double factor = std::ldexp(1, -power);
        for (int j = 0; j < hop.matrix.packs() * lanes; ++j) next[j] *= factor;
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
  std::vector<Hop> hops_;
  Dwell dwells_[batch];
  Columns buffers_{2, 2 * Spectrum::most_states};
};

}  // namespace jumpfilter
