// The law of a chain at the reports given all the data: one by one, as draws of them all, or as
// their most probable sequence. Data after a restart says nothing of the time before it.
#pragma once

#include "jumpfilter/chain/tape.hpp"
#include "jumpfilter/run/report.hpp"

namespace jumpfilter {

class ChainSmoother {
 public:
  ChainSmoother(const Tape& tape, Poller& poller) : tape_(tape), poller_(poller) {
    for (std::size_t k = 0; k < tape.size(); ++k)
      if (tape[k].kind == Move::Kind::report) reports_.push_back(k);
  }

  void smooth(int final_size, const Report& report) {
    Measure later = uniform_measure(final_size);
    for (std::size_t r = reports_.size(); r-- > 0;) {
      pull(r, later);
      const Move& move = tape_[reports_[r]];
      if (r + 1 == reports_.size() || is_cut(r)) ends_[r] = later;
      joint_shares(move.law, later, shares_);
      for (std::size_t row = move.first_row; row < move.last_row; ++row) {
        std::fill_n(report.probs[row], report.probs.width, 0.0);
        for (int i = 0; i < later.size; ++i) report.probs[row][move.mode->state(i)] += shares_[i];
      }
    }
  }

  // After `smooth`. Fills `draws` with the indices of states.
  void draw(const Report& report, Stream& stream) {
    std::vector<int> entries(report.draws.width);
    for (std::size_t r = reports_.size(); r-- > 0;) {
      const Move& move = tape_[reports_[r]];
      std::map<int, std::vector<double>> cumulatives;  // by the entry at the next report
      for (std::size_t path = 0; path < entries.size(); ++path) {
        const int next = ends_.count(r) ? 0 : entries[path];
        std::vector<double>& sums = cumulatives[next];
        if (sums.empty()) {
          joint_shares(move.law, reaching(r, next), sums);
          std::partial_sum(sums.begin(), sums.end(), sums.begin());
        }
        entries[path] =
            int(std::lower_bound(sums.begin(), sums.end(), stream.uniform() * sums.back()) -
                sums.begin());
        for (std::size_t row = move.first_row; row < move.last_row; ++row)
          report.draws[row][path] = move.mode->state(entries[path]);
      }
    }
  }

  // After `smooth`. Viterbi's algorithm, with whatever lies between two reports summed over.
  void decode(const Field& out) {
    std::vector<std::vector<int>> choices(reports_.size());
    std::vector<double> scores, next;
    for (std::size_t r = 0; r < reports_.size(); ++r) {
      const Measure& law = tape_[reports_[r]].law;
      if (r == 0 || ends_.count(r - 1)) {
        scores.resize(law.size);
        for (int i = 0; i < law.size; ++i) scores[i] = law.at(i).log();
      }
      next.assign(ends_.count(r) ? 1 : tape_[reports_[r + 1]].law.size, -infinity);
      choices[r].resize(next.size());
      for (std::size_t j = 0; j < next.size(); ++j) {
        const Measure column = reaching(r, int(j));
        for (int i = 0; i < law.size; ++i) {
          const double score = scores[i] + column.at(i).log() + column.log_scale;
          if (score > next[j]) next[j] = score, choices[r][j] = i;
        }
      }
      scores.swap(next);
    }
    int entry = 0;
    for (std::size_t r = reports_.size(); r-- > 0;) {
      const Move& move = tape_[reports_[r]];
      entry = choices[r][ends_.count(r) ? 0 : entry];
      for (std::size_t row = move.first_row; row < move.last_row; ++row)
        *out[row] = move.mode->state(entry);
    }
  }

 private:
  std::size_t after(std::size_t r) const {
    return r + 1 < reports_.size() ? reports_[r + 1] : tape_.size();
  }

  bool is_cut(std::size_t r) const {
    const auto restarts = [](const Move& move) { return move.kind == Move::Kind::restart; };
    return std::any_of(tape_.begin() + reports_[r], tape_.begin() + after(r), restarts);
  }

  // Back to report r from the next, or from the end.
  void pull(std::size_t r, Measure& later) {
    for (std::size_t k = after(r); --k > reports_[r];) {
      if (tape_[k].kind != Move::Kind::restart) {
        tape_[k].pull(later, poller_);
        continue;
      }
      // What came just before a restart was impossible, and is left out.
      while (tape_[k].kind == Move::Kind::restart) --k;
      later = uniform_measure(tape_[k].law.size);
      if (k == reports_[r]) break;
    }
    poller_.spend(100);
  }

  // The likelihood, by entry at report r, of getting to an entry at the next.
  Measure reaching(std::size_t r, int entry) {
    if (ends_.count(r)) return ends_[r];
    Measure later;
    later.clear(tape_[reports_[r + 1]].law.size);
    later.plain[entry] = 1;
    pull(r, later);
    return later;
  }

  const Tape& tape_;
  Poller& poller_;
  std::vector<std::size_t> reports_;     // their places on the tape
  std::map<std::size_t, Measure> ends_;  // the likelihood of the rest, at reports with no next one
  std::vector<double> shares_;
};

}  // namespace jumpfilter
