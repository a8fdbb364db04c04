// Rejection sampling in vector lanes, where each member has parameters of its own. All pending
// members get a proposal and a cheap test, the squeeze. Those that fail it are packed together for
// the full test, and those that fail that too are packed together for another round.
#pragma once

#include "jumpfilter/random/stream.hpp"
#include "jumpfilter/simd/compress.hpp"

namespace jumpfilter::detail {

inline constexpr int draws_at_once = 512;

// Some members of a batch. The first column is each one's place in the batch.
template <int Width>
struct Members {
  JUMPFILTER_INLINE void add(unsigned chosen, const Pack (&values)[Width]) {
    const int end = size;
    repeat<Width>([&](int k)
                      JUMPFILTER_LAMBDA { store(columns[k] + end, compress(values[k], chosen)); });
    size = end + count_lanes(chosen);
  }

  // Copies the last member over the rest of its group, so that no lane meets stray values.
  void pad() {
    for (int k = 0; k < Width && size > 0; ++k)
      std::fill_n(columns[k] + size, group, double(columns[k][size - 1]));
  }

  JUMPFILTER_INLINE Pack operator()(int column, int i) const { return load(columns[column] + i); }

  void scatter(const double* values, double* out) const {
    for (int i = 0; i < size; ++i) out[int(columns[0][i])] = values[i];
  }

  alignas(64) double columns[Width][draws_at_once + group];
  int size = 0;
};

// A `Sampler` is made from two packs of parameters. `noise` draws what its proposals are made from,
// `propose` turns that into values, and `squeezes` and `accepts` test them against a uniform draw.
template <class Sampler>
void draw_by_rejection(Members<3>& pending, double* out, Stream& stream) {
  alignas(64) double noise[draws_at_once], uniforms[draws_at_once], values[draws_at_once];
  Members<6> doubtful;
  while (const int n = pending.size) {
    pending.pad();
    Sampler::noise(stream, noise, n);
    stream.uniforms(uniforms, n);
    doubtful.size = 0;
    for (int i = 0; i < n; i += lanes) {
      const Pack first = pending(1, i), second = pending(2, i);
      const Pack u = load(noise + i), v = load(uniforms + i);
      const Sampler sampler(first, second);
      const Pack value = sampler.propose(u);
      store(values + i, value);
      doubtful.add(~lanes_of(sampler.squeezes(u, v)) & lanes_before(i, n),
                   {pending(0, i), first, second, u, v, value});
    }
    pending.scatter(values, out);
    pending.size = 0;
    doubtful.pad();
    for (int i = 0; i < doubtful.size; i += lanes) {
      const Pack first = doubtful(1, i), second = doubtful(2, i);
      const Mask accepted =
          Sampler(first, second).accepts(doubtful(3, i), doubtful(4, i), doubtful(5, i));
      pending.add(~lanes_of(accepted) & lanes_before(i, doubtful.size),
                  {doubtful(0, i), first, second});
    }
  }
}

// Calls draw(first, count) for one stretch of a batch after another.
template <class Draw>
JUMPFILTER_INLINE void for_stretches(int n, Draw draw) {
  for (int first = 0; first < n; first += draws_at_once)
    draw(first, std::min(draws_at_once, n - first));
}

}  // namespace jumpfilter::detail
