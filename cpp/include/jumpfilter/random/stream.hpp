// Random streams: Doty-Humphrey's SFC64, one generator in each lane of a group.
#pragma once

#include <array>
#include <cstdint>

#include "jumpfilter/run/archive.hpp"
#include "jumpfilter/simd/columns.hpp"
#include "jumpfilter/simd/math.hpp"

namespace jumpfilter {

// Names a whole family of streams.
using Key = std::array<std::uint64_t, 3>;

template <class Word>
struct Sfc64 {
  Word a, b, c, counter;

  JUMPFILTER_INLINE Word next() {
    const Word out = a + b + counter;
    counter += 1;
    a = b ^ (b >> 11);
    b = c + (c << 3);
    c = ((c << 24) | (c >> 40)) + out;
    return out;
  }
};

// The top 52 bits as the midpoint of one of 2^52 cells of (0, 1): never 0 and never 1.
JUMPFILTER_INLINE Pack to_uniform(Bits bits) {
  return as_pack((bits >> 12) | as_bits(broadcast(1))) - (1 - 0x1p-53);
}

class alignas(64) Stream {
 public:
  Stream(const Key& key, std::uint64_t index) : single_(seeded(key, index * (group + 1) + group)) {
    for (int i = 0; i < group; ++i) {
      const auto one = seeded(key, index * (group + 1) + i);
      auto& packed = packed_[i / lanes];
      packed.a[i % lanes] = one.a;
      packed.b[i % lanes] = one.b;
      packed.c[i % lanes] = one.c;
      packed.counter[i % lanes] = one.counter;
    }
  }

  // Calls use(i, bits) for each pack of padded(n) words.
  template <class Use>
  JUMPFILTER_INLINE void generate(int n, Use use) {
    // Two generators hide each other's latency, and their states still fit in the registers.
    constexpr int ways = lanes < group ? 2 : 1;
    for (int part = 0; part < group / lanes; part += ways) {
      Sfc64<Bits> states[ways];
      repeat<ways>([&](int k) JUMPFILTER_LAMBDA { states[k] = packed_[part + k]; });
      for (std::size_t g = 0, groups = padded(n) / group; g < groups; ++g)
        repeat<ways>([&](int k) JUMPFILTER_LAMBDA {
          use(g * group + (part + k) * lanes, states[k].next());
        });
      repeat<ways>([&](int k) JUMPFILTER_LAMBDA { packed_[part + k] = states[k]; });
    }
  }

  void uniforms(double* out, int n) {
    generate(n, [=](auto i, Bits bits) { store(out + i, to_uniform(bits)); });
  }

  void exponentials(double* out, int n) {
    uniforms(out, n);
    for_packs(n, [=](int i) { store(out + i, -detail::plain_log(load(out + i))); });
  }

  std::uint64_t bits() { return single_.next(); }
  double uniform() { return (double(bits() >> 12) + 0.5) * 0x1p-52; }

  double exponential() {
    if (spare_count_ == 0) exponentials(spare_, spare_count_ = spare_capacity);
    return spare_[--spare_count_];
  }

  // Generator by generator, so that it opens at any instruction set.
  void transfer(Archive& archive) {
    for (int i = 0; i < group; ++i) {
      auto& own = packed_[i / lanes];
      for (Bits* words : {&own.a, &own.b, &own.c, &own.counter}) {
        std::uint64_t word = (*words)[i % lanes];
        archive(word);
        (*words)[i % lanes] = word;
      }
    }
    archive(single_.a, single_.b, single_.c, single_.counter, spare_count_);
    archive.require(0 <= spare_count_ && spare_count_ <= spare_capacity);
    archive.numbers(spare_, spare_count_);
    for (int k = 0; k < spare_count_; ++k) archive.require(0 < spare_[k] && spare_[k] < 100);
  }

 private:
  static constexpr int spare_capacity = 4 * group;

  // The finaliser of SplitMix64.
  static std::uint64_t scramble(std::uint64_t z) {
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
  }

  static Sfc64<std::uint64_t> seeded(const Key& key, std::uint64_t index) {
    const std::uint64_t a = scramble(key[0] + (index + 1) * 0x9e3779b97f4a7c15);
    const std::uint64_t b = scramble(key[1] + a);
    Sfc64<std::uint64_t> state{a, b, scramble(key[2] + b), 1};
    for (int round = 0; round < 12; ++round) state.next();
    return state;
  }

  Sfc64<Bits> packed_[group / lanes] = {};
  double spare_[spare_capacity] = {};
  Sfc64<std::uint64_t> single_;
  int spare_count_ = 0;
};

}  // namespace jumpfilter
