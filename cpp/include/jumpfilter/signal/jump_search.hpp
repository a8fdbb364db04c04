// Finds the members of a batch that jump within a step. Their hazards are laid end to end and one
// exponential draw after another is spent along them, so a member that does not jump costs no draw.
#pragma once

#include "jumpfilter/random/stream.hpp"
#include "jumpfilter/simd/marks.hpp"

namespace jumpfilter {

namespace detail {

inline int find_even_jumpers(double rate, double duration, int n, Stream& stream, int* members,
                             double* waits) {
  const double hazard = rate * duration, per_hazard = 1 / hazard, per_rate = 1 / rate;
  if (!(hazard > 0)) return 0;
  int count = 0;
  for (int i = 0; i < n; ++i, ++count) {
    const double budget = stream.exponential(), reach = budget * per_hazard;
    if (reach >= n - i) break;
    const int skipped = int(reach);
    members[count] = i += skipped;
    waits[count] = skipped ? (reach - skipped) * duration : budget * per_rate;
  }
  return count;
}

// Each place in a group has a line of its own, so that a whole pack is passed in one operation.
template <class Rate, class Duration>
int find_uneven_jumpers(Rate rate, Duration duration, int n, Stream& stream, int* members,
                        double* waits) {
  alignas(64) double first_budgets[group] = {};
  for (int k = 0; k < std::min(n, group); ++k) first_budgets[k] = stream.exponential();
  Pack budgets[group / lanes];
  std::memcpy(budgets, first_budgets, sizeof budgets);
  const Pack places = each_lane([](int lane) { return lane; });
  int count = 0;
  for (int first = 0; first < n; first += group) {
    repeat<group / lanes>([&](int part) JUMPFILTER_LAMBDA {
      const int i = first + part * lanes;
      const Pack before = budgets[part];
      Pack after = before - rate(i) * duration(i);
      for (unsigned spent = lanes_below(after, 0); spent; spent &= spent - 1) {
        const int lane = __builtin_ctz(spent);
        if (i + lane >= n) break;
        members[count] = i + lane;
        waits[count++] = before[lane] / rate(i)[lane];
        after = select(places == double(lane), broadcast(stream.exponential()), after);
      }
      budgets[part] = after;
    });
  }
  return count;
}

}  // namespace detail

// Writes the members in ascending order, and how long each waits, which rounding can make a little
// more than its duration. Returns their number.
inline int find_jumpers(Column rate, Column duration, int n, Stream& stream, int* members,
                        double* waits) {
  if (rate.shared && duration.shared)
    return detail::find_even_jumpers(rate[0], duration[0], n, stream, members, waits);
  return reading(rate, [&](auto rates) {
    return reading(duration, [&](auto durations) {
      return detail::find_uneven_jumpers(rates, durations, n, stream, members, waits);
    });
  });
}

// Writes the members whose sign bit is set in ascending order, and returns their number.
inline int find_negative(const double* values, int n, int* members) {
  int count = 0;
  for (int first = 0; first < n; first += 4096) {
    const int size = std::min(n - first, 4096);
    std::uint64_t marks[64];
    for (int i = 0; i < size; i += 64) marks[i / 64] = sign_bits(values + first + i, size - i);
    for_each_mark(marks, (size + 63) / 64, [&](int i) { members[count++] = first + i; });
  }
  return count;
}

// The same as `find_jumpers`, where each member's wait is known.
inline int find_due_jumpers(Column wait, Column duration, int n, int* members, double* waits) {
  int count = 0;
  for (int i = 0; i < n; ++i)
    if (wait[i] < duration[i]) members[count] = i, waits[count++] = wait[i];
  return count;
}

}  // namespace jumpfilter
