// A Report that writes into NumPy arrays, and what comes back with it.
#pragma once

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "common.hpp"
#include "jumpfilter/run/records.hpp"

namespace jumpfilter::bindings {

// Maps fresh pages in one call, which costs far less than a fault for each.
inline Field writable(Doubles& array) {
  double* data = array.mutable_data();
#ifdef MADV_POPULATE_WRITE
  // NumPy gives larger arrays huge pages, which are better cleared just before they are written.
  const auto first = (reinterpret_cast<std::uintptr_t>(data) + 4095) & ~std::uintptr_t{4095};
  if (1 << 16 < array.nbytes() && array.nbytes() < 1 << 22)
    madvise(reinterpret_cast<void*>(first), (array.nbytes() - 4096) & ~4095, MADV_POPULATE_WRITE);
#endif
  return {data, std::size_t(array.shape(1))};
}

struct OwnedReport : Report {
  std::size_t rows;
  py::dict arrays;

  explicit OwnedReport(std::size_t rows) : rows(rows) { loglik = field("loglik", 1); }

  Field field(const char* name, std::size_t width) {
    Doubles array({rows, width});
    arrays[name] = array;
    return writable(array);
  }
};

// What a smoother is asked for. Record r draws from the key with r added to its last word.
struct Smoothing {
  std::size_t paths;
  Key key;
  bool decodes;

  Stream stream(std::size_t record) const { return {{key[0], key[1], key[2] + record}, 0}; }
};

template <class Transfer>
void load(const Doubles& state, Transfer transfer) {
  Archive archive(state.data(), state.size());
  transfer(archive);
  archive.finish();
}

template <class Transfer>
std::vector<double> save(Transfer transfer) {
  Archive archive;
  transfer(archive);
  return std::move(archive.saved);
}

// A filter's state before and after a chunk of data; the first is empty for the first chunk.
struct SavedState {
  Doubles before;
  std::vector<double> after = {};

  template <class Filter>
  static void resume(const SavedState* saved, Filter& filter) {
    if (saved && saved->before.size() > 0)
      load(saved->before, [&](Archive& from) { filter.transfer(from); });
  }

  template <class Filter>
  static void keep(SavedState* saved, Filter& filter) {
    if (saved) saved->after = save([&](Archive& to) { filter.transfer(to); });
  }
};

inline py::list to_list(const std::vector<Impossible>& impossible) {
  py::list found;
  for (const auto& [time, channel, row] : impossible)
    found.append(py::make_tuple(time, channel, row));
  return found;
}

// Calls run(team) without the GIL. Returns the logliks, the fields, and the impossible data by
// record.
template <class Run>
py::tuple run_records(const OwnedReport& report, int threads, py::handle progress, Run run) {
  Monitor monitor(watcher(progress));
  std::vector<Outcome> outcomes;
  {
    const ReleasedGil released;
    Team team(threads, monitor);
    outcomes = run(team);
  }
  std::vector<double> logliks;
  py::dict impossible;
  for (const Outcome& outcome : outcomes) {
    if (!outcome.impossible.empty())
      impossible[py::int_(logliks.size())] = to_list(outcome.impossible);
    logliks.push_back(outcome.loglik);
  }
  return py::make_tuple(to_array(std::move(logliks)), report.arrays, impossible);
}

}  // namespace jumpfilter::bindings
