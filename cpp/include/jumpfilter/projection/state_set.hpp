// A growing set of states of a reaction network, numbered in the order in which they were added.
#pragma once

#include "jumpfilter/formula/function.hpp"

namespace jumpfilter {

class StateSet {
 public:
  explicit StateSet(int species) : species_(species), slots_(16, -1) {}

  int size() const { return size_; }
  const double* operator[](int index) const { return &counts_[std::size_t(index) * species_]; }
  const std::vector<double>& counts() const { return counts_; }  // (states, species)

  // The index of the state, or -1.
  int find(const double* state) const { return slots_[slot_of(state)]; }

  // Returns its index, whether or not it is new.
  int add(const double* state) {
    if (2 * std::size_t(size_) >= slots_.size()) reserve(2 * size_);
    int& slot = slots_[slot_of(state)];
    if (slot < 0) slot = size_++, counts_.insert(counts_.end(), state, state + species_);
    return slot;
  }

  void reserve(std::size_t states) {
    std::size_t slots = 16;
    while (slots < 2 * states + 2) slots *= 2;
    slots_.assign(slots, -1);
    for (int index = 0; index < size_; ++index) slots_[slot_of((*this)[index])] = index;
  }

 private:
  std::size_t slot_of(const double* state) const {
    std::uint64_t hash = 0;
    for (int k = 0; k < species_; ++k) {
      hash = (hash + std::uint64_t(std::int64_t(state[k]))) * 0x9e3779b97f4a7c15;
      hash ^= hash >> 32;
    }
    for (std::size_t slot = hash;; ++slot) {
      const int index = slots_[slot &= slots_.size() - 1];
      if (index < 0 || std::equal(state, state + species_, (*this)[index])) return slot;
    }
  }

  int species_, size_ = 0;
  std::vector<double> counts_;
  std::vector<int> slots_;  // open addressing
};

// Evaluates functions on states that are stored by rows.
class StateEvaluator {
 public:
  StateEvaluator(const Names& names, Monitor& monitor)
      : workspace(batch, monitor), species_(int(names.size())), columns_(species_, batch) {
    arguments_.names = &names;
  }

  // Calls use(index, outputs, place in them) for each state from `first` on.
  template <class Use>
  void operator()(const Function& function, double time, const std::vector<double>& counts,
                  int first, const std::vector<double>& extra, Use use) {
    const Shared now(time);
    const std::vector<Shared> shared(extra.begin(), extra.end());
    arguments_.start(now, columns_, species_);
    for (const Shared& value : shared) arguments_.add(value);
    for (const int size = int(counts.size() / species_); first < size; first += batch) {
      const int n = std::min(batch, size - first);
      for (int i = 0; i < n; ++i)
        for (int k = 0; k < species_; ++k)
          columns_[k][i] = counts[std::size_t(first + i) * species_ + k];
      const Column* outputs = function(arguments_, n, stream_, workspace);
      for (int i = 0; i < n; ++i) use(first + i, outputs, i);
    }
  }

  Workspace workspace;

 private:
  static constexpr int batch = 256;

  int species_;
  Columns columns_;
  Arguments arguments_;
  Stream stream_{{}, 0};  // never drawn from
};

}  // namespace jumpfilter
