// The particles' weights, kept as logarithms and scaled block by block, so that one pass over a
// block is enough and no weight is lost to underflow.
#pragma once

#include <vector>

#include "jumpfilter/run/archive.hpp"
#include "jumpfilter/simd/columns.hpp"
#include "jumpfilter/simd/math.hpp"

namespace jumpfilter {

// The cut of n particles into blocks. It never depends on the number of threads.
struct Blocks {
  std::size_t particles;
  int block_size;

  std::size_t count() const { return (particles + block_size - 1) / block_size; }
  std::size_t first(std::size_t block) const { return block * block_size; }
  int size(std::size_t block) const {
    return int(std::min<std::size_t>(block_size, particles - first(block)));
  }
};

// A block's weights are exp(offset) times its stored ones, the largest of which is 1.
struct Tally {
  double offset = 0, sum = 0, squares = 0;
};

// Writes exp(offset - largest offset) for each block, and returns that largest offset.
inline double relative_scales(const std::vector<Tally>& tallies, std::vector<double>& scales) {
  double top = -infinity;
  for (const Tally& tally : tallies) top = std::max(top, tally.offset);
  scales.resize(padded(tallies.size()));
  for (std::size_t b = 0; b < tallies.size(); ++b) scales[b] = tallies[b].offset - top;
  double* data = scales.data();
  for_packs(int(tallies.size()), [=](int i) { store(data + i, exp_weight(load(data + i))); });
  return top;
}

class Weights {
 public:
  explicit Weights(Blocks blocks)
      : blocks(blocks),
        columns_(2, blocks.particles),
        tallies_(blocks.count()),
        peaks_(blocks.count()) {}

  // Per block; different threads may work on different blocks.

  void level(std::size_t block) {
    const int n = blocks.size(block);
    std::fill_n(logs(block), n, 0.0);
    std::fill_n(columns_[1] + blocks.first(block), n, 1.0);
    tallies_[block] = {0, double(n), double(n)};
  }

  // Add to these, then call `refresh`.
  double* logs(std::size_t block) {
    peaks_[block].known = false;
    return columns_[0] + blocks.first(block);
  }

  // The same, and it saves `refresh` a pass.
  void add(std::size_t block, Column terms) {
    double* own = logs(block);
    const double peak = reading(terms, [&](auto term) {
      return max_over(blocks.size(block), [=](auto i) {
        const Pack sum = load(own + i) + term(i);
        return store(own + i, sum), sum;
      });
    });
    peaks_[block] = {peak, true};
  }

  void refresh(std::size_t block) { tallies_[block] = exponentiate<true>(block); }

  // Updates the values alone, so that looking at the weights does not alter a bit of what follows.
  Tally preview(std::size_t block) { return exponentiate<false>(block); }

  const double* values(std::size_t block) const { return columns_[1] + blocks.first(block); }
  const Tally& tally(std::size_t block) const { return tallies_[block]; }

  // Over all blocks, in block order.

  // Brings the totals up to date. Returns the log of the factor that it took out of all weights.
  double settle() {
    const double top = relative_scales(tallies_, scales_);
    total_ = squares_ = 0;
    if (top == -infinity) return top;
    for (std::size_t b = 0; b < tallies_.size(); ++b) {
      tallies_[b].offset -= top;
      total_ += scales_[b] * tallies_[b].sum;
      squares_ += scales_[b] * scales_[b] * tallies_[b].squares;
    }
    return top;
  }

  // A particle's weight is its block's scale times its value.
  double scale(std::size_t block) const { return scales_[block]; }
  double total() const { return total_; }
  double log_mean() const { return std::log(total_ / double(blocks.particles)); }
  double effective_size() const { return total_ > 0 ? total_ * total_ / squares_ : 0; }

  void transfer(Archive& archive) {
    for (int k : {0, 1}) archive.numbers(columns_[k], blocks.particles);
    for (Tally& tally : tallies_) archive(tally.offset, tally.sum, tally.squares);
    // Resampling takes its indices from these.
    for (std::size_t b = 0; b < tallies_.size(); ++b) {
      double sum = 0;
      for (int i = 0; i < blocks.size(b); ++i) {
        archive.require(logs(b)[i] < 1e100 && 0 <= values(b)[i] && values(b)[i] <= 1);
        sum += values(b)[i];
      }
      archive.require(std::abs(sum - tallies_[b].sum) <= 1e-9 * sum &&
                      tallies_[b].offset < infinity);
    }
    settle();
    archive.require(total_ > 0 && total_ < infinity);
  }

  const Blocks blocks;

 private:
  template <bool Rebase>
  Tally exponentiate(std::size_t block) {
    const int n = blocks.size(block);
    const Peak found = peaks_[block];
    double *logs = this->logs(block), *values = columns_[1] + blocks.first(block);
    const double peak =
        found.known ? found.value : max_over(n, [=](auto i) { return load(logs + i); });
    const double shift = peak > -infinity ? peak : 0;
    std::fill(logs + n, logs + padded(n), -infinity);
    Pack sum{}, squares{};
    const auto run = [&, logs, values, shift](std::ptrdiff_t i, auto& x) JUMPFILTER_LAMBDA {
      constexpr int count = sizeof x / sizeof *x;
      repeat<count>([&](int k) JUMPFILTER_LAMBDA {
        x[k] = load(logs + i + k * lanes) - shift;
        if (Rebase) store(logs + i + k * lanes, x[k]);
      });
      exp_weight_each(x);
      repeat<count>([&](int k) JUMPFILTER_LAMBDA {
        store(values + i + k * lanes, x[k]);
        sum += x[k], squares += x[k] * x[k];
      });
    };
    std::ptrdiff_t i = 0;
    for (Pack x[4]; i + 4 * lanes <= n; i += 4 * lanes) run(i, x);
    for (Pack x[1]; i < n; i += lanes) run(i, x);
    return {tallies_[block].offset + peak, total_of(sum), total_of(squares)};
  }

  struct alignas(64) Peak {
    double value = 0;
    bool known = false;
  };

  Columns columns_;
  std::vector<Tally> tallies_;
  std::vector<Peak> peaks_;  // of each block's logs
  std::vector<double> scales_;
  double total_ = 0, squares_ = 0;
};

}  // namespace jumpfilter
