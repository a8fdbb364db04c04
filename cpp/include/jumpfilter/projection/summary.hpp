// Writes a law on a finite set of states to a report.
#pragma once

#include "jumpfilter/projection/state_set.hpp"
#include "jumpfilter/run/report.hpp"

namespace jumpfilter {

// The masses add up to 1.
inline void write_means(const Function& function, double time, const std::vector<double>& counts,
                        const std::vector<double>& masses, StateEvaluator& evaluate, double* out) {
  const int outputs = function.outputs();
  std::fill_n(out, outputs, 0.0);
  evaluate(function, time, counts, 0, {}, [&](int index, const Column* found, int i) {
    for (int k = 0; k < outputs; ++k) out[k] += masses[index] * found[k][i];
  });
}

inline void write_quantiles(const std::vector<double>& counts, const std::vector<double>& masses,
                            const std::vector<double>& levels, std::size_t d, double* out) {
  for (std::size_t k = 0; k < d && !levels.empty(); ++k) {
    std::vector<std::pair<double, double>> sorted;
    for (std::size_t i = 0; i < masses.size(); ++i)
      if (masses[i] > 0) sorted.emplace_back(counts[i * d + k], masses[i]);
    std::sort(sorted.begin(), sorted.end());
    for (std::size_t q = 0; q < levels.size(); ++q) {
      std::size_t i = levels[q] < 1 ? 0 : sorted.size() - 1;
      for (double below = 0;
           i + 1 < sorted.size() && (below += sorted[i].second) < levels[q] * (1 - 1e-12);)
        ++i;
      out[q * d + k] = sorted[i].first;
    }
  }
}

// So many states, at evenly spaced levels of the cumulative mass.
inline void write_sample(const std::vector<double>& counts, const std::vector<double>& masses,
                         std::size_t d, std::size_t size, double* out) {
  double below = 0;
  for (std::size_t taken = 0, i = 0; taken < size; ++taken) {
    while (i + 1 < masses.size() && below + masses[i] <= (double(taken) + 0.5) / double(size))
      below += masses[i++];
    std::copy_n(&counts[i * d], d, out + taken * d);
  }
}

inline void write_law(const std::vector<double>& counts, const std::vector<double>& masses,
                      double time, StateEvaluator& evaluate, const Report& report,
                      std::size_t row) {
  const std::size_t d = report.mean.width;
  double *mean = report.mean[row], *cov = report.cov[row];
  // About the likeliest state, so that a count that is certain has exactly its value.
  const double* mode =
      &counts[d * (std::max_element(masses.begin(), masses.end()) - masses.begin())];
  std::vector<double> shift(d), centred(d);
  for (std::size_t i = 0; i < masses.size(); ++i)
    for (std::size_t k = 0; k < d; ++k) shift[k] += masses[i] * (counts[i * d + k] - mode[k]);
  for (std::size_t k = 0; k < d; ++k) mean[k] = mode[k] + shift[k];
  std::fill_n(cov, d * d, 0.0);
  for (std::size_t i = 0; i < masses.size(); ++i) {
    for (std::size_t k = 0; k < d; ++k) centred[k] = counts[i * d + k] - mean[k];
    for (std::size_t k = 0; k < d; ++k)
      for (std::size_t j = 0; j < d; ++j) cov[k * d + j] += masses[i] * (centred[k] * centred[j]);
  }
  write_quantiles(counts, masses, report.levels, d, report.quantiles[row]);
  write_sample(counts, masses, d, report.sample.width / d, report.sample[row]);
  if (report.expected)
    write_means(*report.expected, time, counts, masses, evaluate, report.expect[row]);
  evaluate.workspace.poller.spend(masses.size() * d * (d + 20 * !report.levels.empty()));
}

}  // namespace jumpfilter
