// Poisson and binomial draws: by inversion for a small mean, and else by Hormann's transformed
// rejection with a squeeze (PTRS and BTRS, 1993).
#pragma once

#include <utility>

#include "jumpfilter/formula/special.hpp"
#include "jumpfilter/random/rejection.hpp"

namespace jumpfilter {

namespace detail {

inline constexpr double least_mean_for_rejection = 16;

// log(k!) less Stirling's formula in k + 1.
JUMPFILTER_INLINE Pack stirling_error(Pack k) {
  static const auto small = [] {
    std::array<double, 10> table;
    for (int j = 0; j < 10; ++j)
      table[j] = log_gamma(j + 1) - (j + 0.5) * std::log(j + 1) + (j + 1) - 0.9189385332046728;
    return table;
  }();
  const Pack r = 1.0 / (k + 1.0), z = r * r;
  const Pack series =
      r * (1.0 / 12 - z * (1.0 / 360 - z * (1.0 / 1260 - z * (1.0 / 1680 - z * (1.0 / 1188)))));
  return unless_special(series, k >= 10.0, k, [](double j) { return small[int(j)]; });
}

// The proposal and the squeeze that both laws share.
struct TransformedRejection {
  static void noise(Stream& stream, double* out, int n) {
    stream.generate(n, [=](auto i, Bits bits) { store(out + i, to_uniform(bits) - 0.5); });
  }

  Pack propose(Pack u) const { return floor((2.0 * a / (0.5 - abs(u)) + b) * u + centre); }

  // The height of the point v under the hat at u, but for the hat's scale.
  Pack height(Pack u, Pack v) const {
    const Pack square = (0.5 - abs(u)) * (0.5 - abs(u));
    return v * square / (a + b * square);
  }

  Pack a, b, centre;
};

// The published hat falls short of the mass by up to 0.6% for some means, and the squeeze exceeds
// it by as much. So here the one is 1% higher and the other 2.5% lower.
struct PoissonSampler : TransformedRejection {
  PoissonSampler(Pack mean, Pack root) : mean(mean) {
    b = 0.931 + 2.53 * root, a = 0.02483 * b - 0.059, centre = mean + 0.43;
  }

  Mask squeezes(Pack u, Pack v) const {
    return (abs(u) <= 0.43) & ((0.975 * 0.9277 - v) * (b - 2.0) >= 0.975 * 3.6224);
  }
  Mask accepts(Pack u, Pack v, Pack value) const {
    const Pack k = max(value, Pack{}), next = k + 1.0;
    const Pack scale = 1.01 * 2.5066282746310002 * (1.1239 + 1.1328 / (b - 3.4)) * sqrt(next);
    const Pack log_mass = k * log1p((mean - next) / next) + (next - mean) - stirling_error(k);
    return (value >= 0.0) & (log(height(u, v) * scale) <= log_mass);
  }

  Pack mean;
};

// For p up to 1/2.
struct BinomialSampler : TransformedRejection {
  BinomialSampler(Pack n, Pack p) : n(n), p(p), spread(sqrt(n * p * (1.0 - p))) {
    b = 1.15 + 2.53 * spread, a = 0.0248 * b + 0.01 * p - 0.0873, centre = n * p + 0.5;
  }

  Mask squeezes(Pack u, Pack v) const { return (abs(u) <= 0.43) & ((0.92 - v) * b >= 4.2); }
  Mask accepts(Pack u, Pack v, Pack value) const {
    const Pack mode = floor((n + 1.0) * p);
    const Mask is_possible = (value >= 0.0) & (value <= n);
    const Pack k = select(is_possible, value, mode), offset = k - mode;
    const Pack per_success = 1.0 / (k + 1.0), failures = n - k + 1.0;
    // The log of the mass at k over that at the mode, with no terms of the size of n.
    const Pack log_ratio = (mode + 0.5) * log1p(-offset * per_success) +
                           (n - mode + 0.5) * log1p(offset / failures) +
                           offset * log(failures * p * per_success / (1.0 - p)) +
                           (stirling_error(mode) - stirling_error(k)) +
                           (stirling_error(n - mode) - stirling_error(n - k));
    return is_possible & (log(height(u, v) * (2.83 + 5.1 / b) * spread) <= log_ratio);
  }

  Pack n, p, spread;
};

// The columns after the place are the log of the mass at 0, and a and b such that the mass at k is
// that at k - 1 times a / k - b.
inline void draw_by_inversion(Members<4>& members, double* out, Stream& stream) {
  constexpr int ways = 2, most = 96;  // beyond that count the mass is below 1e-40
  static constexpr auto inverses = [] {
    std::array<double, most> table{};
    for (int k = 1; k < most; ++k) table[k] = 1.0 / k;
    return table;
  }();
  alignas(64) double counts[draws_at_once + group];
  members.pad();
  stream.uniforms(counts, members.size);
  for (int i = 0; i < members.size; i += ways * lanes) {
    Pack mass[ways], rest[ways], a[ways], b[ways], count[ways] = {};
    int places[ways];
    repeat<ways>([&](int w) JUMPFILTER_LAMBDA {
      const int j = places[w] = i + w * lanes < members.size ? i + w * lanes : i;
      mass[w] = members(1, j), rest[w] = load(counts + j), a[w] = members(2, j),
      b[w] = members(3, j);
    });
    plain_exp(mass);
    for (int k = 1, is_open = 1; is_open && k + 1 < most; k += 2) {
      is_open = 0;
      repeat<ways>([&](int w) JUMPFILTER_LAMBDA {
        repeat<2>([&](int next) JUMPFILTER_LAMBDA {
          rest[w] -= mass[w];
          mass[w] *= a[w] * inverses[k + next] - b[w];
          count[w] = select(rest[w] > 0.0, count[w] + 1.0, count[w]);
        });
        is_open |= lanes_of(rest[w] > 0.0);
      });
    }
    repeat<ways>([&](int w) JUMPFILTER_LAMBDA { store(counts + places[w], count[w]); });
  }
  members.scatter(counts, out);
  // By rounding, the masses may add up to less than the uniform draw. Such a member draws again.
  const int n = std::exchange(members.size, 0);
  for (int i = 0; i < n; i += lanes)
    if (const unsigned lost = lanes_of(load(counts + i) >= most - 2.0) & lanes_before(i, n))
      members.add(lost, {members(0, i), members(1, i), members(2, i), members(3, i)});
  if (members.size > 0) draw_by_inversion(members, out, stream);
}

}  // namespace detail

// NaN unless 0 <= mean < infinity. The output may be the input.
inline void draw_poissons(Column means, double* all, int count, Stream& stream) {
  detail::for_stretches(count, [&](int first, int n) {
    detail::Members<4> small;
    detail::Members<3> large;
    double* out = all + first;
    for (int i = 0; i < n; i += lanes) {
      const Pack mean = means.pack(first + i), places = lane_indices() + double(i);
      const unsigned drawn = lanes_of((mean > 0.0) & (mean < infinity)) & lanes_before(i, n);
      const unsigned is_small = lanes_below(mean, detail::least_mean_for_rejection);
      small.add(drawn & is_small, {places, -mean, mean, Pack{}});
      large.add(drawn & ~is_small, {places, mean, sqrt(mean)});
      store(out + i, select(mean == 0.0, Pack{}, broadcast(not_a_number)));
    }
    detail::draw_by_inversion(small, out, stream);
    detail::draw_by_rejection<detail::PoissonSampler>(large, out, stream);
  });
}

// NaN unless 0 <= trials < infinity and 0 <= p <= 1. The output may be an input.
inline void draw_binomials(Column trials, Column chances, double* all, int count, Stream& stream) {
  detail::for_stretches(count, [&](int first, int n) {
    detail::Members<4> small;
    detail::Members<3> large;
    alignas(64) double rarer[detail::draws_at_once];  // the count of the less likely outcome
    for (int i = 0; i < n; i += lanes) {
      const Pack size = floor(trials.pack(first + i)), chance = chances.pack(first + i);
      const Pack p = min(1.0 - chance, chance), places = lane_indices() + double(i);
      const Mask is_valid = (size >= 0.0) & (size < infinity) & (p >= 0.0);
      const unsigned drawn = lanes_of(is_valid & (size * p > 0.0)) & lanes_before(i, n);
      const unsigned is_small = lanes_below(size * p, detail::least_mean_for_rejection);
      small.add(drawn & is_small, {places, size, p, p});
      large.add(drawn & ~is_small, {places, size, p});
      store(rarer + i, select(is_valid, Pack{}, broadcast(not_a_number)));
    }
    small.pad();
    for (int i = 0; i < small.size; i += lanes) {
      const Pack size = small(1, i), p = small(2, i), odds = p / (1.0 - p);
      store(small.columns[1] + i, size * log1p(-p));
      store(small.columns[2] + i, (size + 1.0) * odds), store(small.columns[3] + i, odds);
    }
    detail::draw_by_inversion(small, rarer, stream);
    detail::draw_by_rejection<detail::BinomialSampler>(large, rarer, stream);
    for (int i = 0; i < n; i += lanes) {
      const Pack size = floor(trials.pack(first + i)), own = min(size, load(rarer + i));
      store(all + first + i, select(chances.pack(first + i) > 0.5, size - own, own));
    }
  });
}

}  // namespace jumpfilter
