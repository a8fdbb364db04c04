// The machine that runs arithmetic. A chain of instructions works on one tile of members after
// another. Each instruction hands its result to the next in eight vector registers, by a tail call,
// so a formula costs little more in loads and stores than a loop written for it.
#pragma once

#include <array>
#include <type_traits>
#include <utility>

#include "jumpfilter/simd/columns.hpp"

namespace jumpfilter::tile {

inline constexpr int packs = 8;  // as many as a call passes in registers
inline constexpr int size = packs * lanes;

// Where an operand is: in the registers, the same for all members, or in memory for each.
enum Source { held, shared, stored };

struct Instruction;
using Handler = void (*)(const Instruction*, std::size_t first, int n, Pack, Pack, Pack, Pack, Pack,
                         Pack, Pack, Pack);
using Handlers = std::array<Handler, 2>;  // for one pack, and for a whole tile

struct Place {
  const Column* column = nullptr;
  std::size_t follows = 0;  // masks a member's index, so that strips can use the same memory

  double* at(std::size_t first) const {
    return const_cast<double*>(column->data) + (first & follows);
  }
};

struct Instruction {
  Handlers run;
  Place places[4] = {};
  Place kept = {};           // if it is set, what is held afterwards goes there too
  double low = 0, high = 0;  // of a check,
  int step = 0;              // and which it is
};

// The base of a rule that has a fourth operand, which must be shared.
struct WithFactor {};

// What a failed check throws.
struct Violation {
  int step, member;
  double value;
};

namespace detail {

template <int Width, Source From>
JUMPFILTER_INLINE void fetch(Pack (&to)[Width], const Pack (&own)[packs], const Place& place,
                             std::size_t first) {
  const double* data = From == stored ? place.at(first) : From == shared ? place.column->data : 0;
  repeat<Width>([&](int k) JUMPFILTER_LAMBDA {
    to[k] = From == held ? own[k] : load(data + (From == stored ? k * lanes : 0));
  });
}

template <int Width>
JUMPFILTER_INLINE void keep(const Instruction& now, std::size_t first, const Pack (&own)[packs]) {
  if (!now.kept.column) return;
  double* to = now.kept.at(first);
  repeat<Width>([&](int k) JUMPFILTER_LAMBDA { store(to + k * lanes, own[k]); });
}

template <class Action, int Width>
void handle(const Instruction* now, std::size_t first, int n, Pack p0, Pack p1, Pack p2, Pack p3,
            Pack p4, Pack p5, Pack p6, Pack p7) {
  Pack own[packs] = {p0, p1, p2, p3, p4, p5, p6, p7};
  if (__builtin_expect(!Action::template perform<Width>(*now, first, n, own), 0))
    return handle<typename Action::Fallback, Width>(now, first, n, p0, p1, p2, p3, p4, p5, p6, p7);
  keep<Width>(*now, first, own);
  now[1].run[Width > 1](now + 1, first, n, own[0], own[1], own[2], own[3], own[4], own[5], own[6],
                        own[7]);
}

template <class Action>
inline constexpr Handlers handlers = {handle<Action, 1>, handle<Action, packs>};

template <class Rule>
inline constexpr bool takes_factor = std::is_base_of_v<WithFactor, Rule>;

template <class Rule, Source A, Source B, Source C>
struct Apply {
  using Fallback = Apply;

  template <int Width>
  JUMPFILTER_INLINE static bool perform(const Instruction& now, std::size_t first, int,
                                        Pack (&own)[packs]) {
    Pack a[Width], b[Width], c[Width];
    fetch<Width, A>(a, own, now.places[0], first);
    fetch<Width, B>(b, own, now.places[1], first);
    fetch<Width, C>(c, own, now.places[2], first);
    if constexpr (takes_factor<Rule>)
      Rule::apply(a, b, c, load(now.places[3].column->data));
    else
      Rule::apply(a, b, c);
    repeat<Width>([&](int k) JUMPFILTER_LAMBDA { own[k] = a[k]; });
    return true;
  }
};

struct Unchanged {
  template <class Packs>
  JUMPFILTER_INLINE static void apply(Packs&, Packs&, Packs&) {}
};

struct CheckEach {
  using Fallback = CheckEach;

  template <int Width>
  JUMPFILTER_INLINE static bool perform(const Instruction& now, std::size_t first, int n,
                                        Pack (&own)[packs]) {
    double values[Width * lanes];
    repeat<Width>([&](int k) JUMPFILTER_LAMBDA { store(values + k * lanes, own[k]); });
    for (int i = 0; i < std::min(Width * lanes, n - int(first)); ++i)
      if (!(values[i] >= now.low && values[i] <= now.high))
        throw Violation{now.step, int(first) + i, values[i]};
    return true;
  }
};

// The quick test can raise a false alarm, as for padding, which `CheckEach` then dismisses.
template <bool Low, bool High>
struct Check {
  using Fallback = CheckEach;

  template <int Width>
  JUMPFILTER_INLINE static bool perform(const Instruction& now, std::size_t, int,
                                        Pack (&own)[packs]) {
    return surely_within<Width, Low, High>(own, now.low, now.high);
  }
};

inline void finish(const Instruction*, std::size_t, int, Pack, Pack, Pack, Pack, Pack, Pack, Pack,
                   Pack) {}

template <int Width>
JUMPFILTER_INLINE void start(const Instruction* chain, std::size_t first, int n) {
  const double* data = chain->places[0].at(first);
  const auto p = [=](int k)
                     JUMPFILTER_LAMBDA { return k < Width ? load(data + k * lanes) : Pack{}; };
  chain[1].run[Width > 1](chain + 1, first, n, p(0), p(1), p(2), p(3), p(4), p(5), p(6), p(7));
}

template <class Rule, int Arity, int Index>
constexpr Handlers variant() {
  constexpr auto a = Source(Index % 3), b = Source(Index / 3 % 3), c = Source(Index / 9);
  if constexpr (Arity == 1 ? a == held : a != shared || b != shared || (Arity > 2 && c != shared))
    return handlers<Apply<Rule, a, b, c>>;
  else
    return {};
}

template <class Rule, int Arity, int... Index>
const Handlers* variants(std::integer_sequence<int, Index...>) {
  static constexpr Handlers table[] = {variant<Rule, Arity, Index>()...};
  return table;
}

}  // namespace detail

// The handlers of a rule by its operands' sources, which are the digits of the index in base 3.
// A lone operand must be held, and of several at least one must not be shared.
template <class Rule, int Arity>
const Handlers* variants() {
  constexpr int count = Arity == 1 ? 1 : Arity == 2 ? 9 : 27;
  return detail::variants<Rule, Arity>(std::make_integer_sequence<int, count>());
}

inline Instruction take(Place from) {
  using detail::handlers, detail::Apply, detail::Unchanged;
  return {from.column->shared ? handlers<Apply<Unchanged, shared, held, held>>
                              : handlers<Apply<Unchanged, stored, held, held>>,
          {from}};
}

inline Instruction pass() {
  return {detail::handlers<detail::Apply<detail::Unchanged, held, held, held>>};
}

inline Instruction check(double low, double high, int step) {
  using detail::handlers, detail::Check;
  const Handlers run = high < DBL_MAX   ? handlers<Check<true, true>>
                       : low > -DBL_MAX ? handlers<Check<true, false>>
                                        : handlers<Check<false, false>>;
  return {run, {}, {}, low, high, step};
}

inline Instruction finish() { return {{detail::finish, detail::finish}}; }

// Runs a chain over the members from `first` to padded(n). It begins with `take`, and of a shared
// value only if n is 1.
inline void run(const Instruction* chain, int first, int n) {
  for (; first + size <= padded(n); first += size) detail::start<packs>(chain, first, n);
  for (; first < padded(n); first += lanes) detail::start<1>(chain, first, n);
}

}  // namespace jumpfilter::tile
