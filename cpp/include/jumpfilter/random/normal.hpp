// Standard normal draws by a ziggurat whose layers lie wholly under the density (McFarland's
// variant), so that the common case is a uniform draw times a width, with no rejection.
#pragma once

#include "jumpfilter/random/leftover.hpp"
#include "jumpfilter/simd/marks.hpp"

namespace jumpfilter {

class Ziggurat {
 public:
  static const Ziggurat& instance() {
    static const Ziggurat table;
    return table;
  }

  void fill(Stream& stream, double* out, int n, Lookahead ahead) const {
    for (int first = 0; first < n; first += stretch, out += stretch) {
      const int size = padded(std::min(stretch, n - first));
      static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
      std::uint64_t marks[stretch / lanes / 8] = {};
      fill_from_layers(stream, out, size, reinterpret_cast<std::uint8_t*>(marks), ahead, first);
      for_each_mark(marks, (size / lanes + 7) / 8,
                    [&](int bit) { out[bit / 8 * lanes + bit % 8] = leftover_.draw(stream); });
    }
  }

  double draw(Stream& stream) const {
    const std::uint64_t bits = stream.bits();
    if (!(bits & layer_bits)) return leftover_.draw(stream);
    return double(std::int64_t(bits)) * 0x1p-63 * widths_[bits % slots];
  }

 private:
  static constexpr int slots = Leftover::slots, stretch = 1024, runs = 16;
  // A slot's low four bits name a run of layers, and the others a step along it. The first eight
  // steps of the first run stand for the leftover area; any other slot has one of `layer_bits`.
  static constexpr std::uint64_t step_bits = 0x3f0, layer_bits = 0x38f;

  // Along a run the widths follow a parabola, as computing them is faster than looking them up.
  // From the base upwards, each is the one that stacks lowest while it stays under the density.
  // The terms are whole multiples of 2^-32, so that no instruction set has to round.
  static constexpr std::int64_t parabolas[runs][3] = {
      {600729361, 60448753, -460773}, {2731725349, 15388267, -41000},
      {3555685681, 10702380, -15289}, {4179787865, 8873595, -7598},
      {4717254701, 7946860, -4101},   {5209431062, 7445222, -2034},
      {5677845049, 7199083, -551},    {6136531548, 7138721, 723},
      {6596564837, 7239678, 2022},    {7068407560, 7506528, 3574},
      {7563754464, 7972471, 5712},    {8097818798, 8712658, 9084},
      {8693379430, 9882775, 15287},   {9390016609, 11824180, 29419},
      {10271390006, 15329910, 76940}, {11587642150, 15857836, 598637}};

  static double width(int run, int step) {
    const auto [a, b, c] = parabolas[run];
    return double(a + step * (b + step * c)) * 0x1p-32;
  }

  static std::vector<double> ascending_widths() {
    std::vector<double> widths;
    for (int run = 0; run < runs; ++run)
      for (int step = 0; step < slots / runs; ++step)
        if ((step * runs + run) & layer_bits) widths.push_back(width(run, step));
    return widths;
  }

  Ziggurat() : leftover_(ascending_widths()) {
    for (int slot = 0; slot < slots; ++slot)
      widths_[slot] = slot & layer_bits ? width(slot % runs, slot / runs) : not_a_number;
    for (int power = 0; power < 3; ++power)
      for (int run = 0; run < runs; ++run)
        terms_[power][run] = std::ldexp(double(parabolas[run][power]), -32 - 63 - 4 * power);
  }

  // `marks` has a byte for each pack, with a bit for each draw that must come from the leftover
  // area.
  JUMPFILTER_INLINE void fill_from_layers(Stream& stream, double* out, int n, std::uint8_t* marks,
                                          Lookahead ahead, int offset) const {
    for (const double*& column : ahead.columns) column += offset;
#if defined(__AVX512F__) && defined(__AVX512DQ__)
    Pack terms[6];
    repeat<6>([&](int k) JUMPFILTER_LAMBDA { terms[k] = load(terms_[k / 2] + k % 2 * lanes); });
    stream.generate(n, [&](std::size_t i, Bits bits) JUMPFILTER_LAMBDA {
      const auto term = [&](int power) JUMPFILTER_LAMBDA {
        return Pack(_mm512_permutex2var_pd(terms[2 * power], (__m512i)bits, terms[2 * power + 1]));
      };
      ahead.fetch(i);
      const Pack step = __builtin_convertvector((Mask)(bits & step_bits), Pack);
      store(out + i, __builtin_convertvector((Mask)bits, Pack) *
                         (term(0) + step * (term(1) + step * term(2))));
      marks[i / lanes] = _mm512_testn_epi64_mask((__m512i)bits, _mm512_set1_epi64(layer_bits));
    });
#else
    // The slots go through memory, as taking a register apart is slow. They are read a little
    // later, when the store is done.
    constexpr int lag = 64;
    alignas(64) std::uint64_t chosen[stretch];
    const double* widths = widths_.data();
    const auto begin = [&, out](std::size_t i, Bits bits) JUMPFILTER_LAMBDA {
      if (i % group == 0) ahead.fetch(i);
      const Bits own = bits & (slots - 1);
      std::memcpy(chosen + i, &own, sizeof own);
      store(out + i, as_pack((bits >> 12) ^ as_bits(broadcast(3))) - 3.0);
    };
    const auto finish = [&, out, marks, widths](std::size_t i) JUMPFILTER_LAMBDA {
      const Pack x = load(out + i) * gather(widths, chosen + i);
      store(out + i, x);
      marks[i / lanes] = std::uint8_t(lanes_of(x != x));
    };
    const int lead = std::min(n, lag);
    stream.generate(lead, begin);
    stream.generate(n - lead, [&](std::size_t i, Bits bits)
                                  JUMPFILTER_LAMBDA { begin(i + lag, bits), finish(i); });
    for (int i = n - lead; i < n; i += lanes) finish(i);
#endif
  }

  std::array<double, slots> widths_;   // NaN in the slots that stand for the leftover area
  alignas(64) double terms_[3][runs];  // scaled for the step's bits in place, and a 64-bit uniform
  Leftover leftover_;
};

inline double draw_normal(Stream& stream) { return Ziggurat::instance().draw(stream); }

}  // namespace jumpfilter
