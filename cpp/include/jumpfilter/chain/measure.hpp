// An unnormalised law on a finite set. Later data may single out any state, however unlikely, so
// each entry keeps its own relative accuracy: in doubles while they suffice, else in Wide numbers.
#pragma once

#include <numeric>
#include <vector>

#include "jumpfilter/chain/wide.hpp"
#include "jumpfilter/run/archive.hpp"
#include "jumpfilter/simd/columns.hpp"

namespace jumpfilter {

struct Measure {
  // Between these bounds, an entry can be multiplied by any plain factor without underflow.
  static constexpr double smallest = 1e-150, least_peak = 1e-30, most_peak = 1e30;

  int size = 0;
  double log_scale = 0;       // of all entries
  std::vector<double> plain;  // padded with zeros; unused if `wide` is not empty
  std::vector<Wide> wide;

  bool is_wide() const { return !wide.empty(); }
  Wide at(int entry) const { return is_wide() ? wide[entry] : Wide(plain[entry]); }

  void clear(int new_size) {
    size = new_size;
    plain.assign(padded(size), 0.0);
    wide.clear();
  }

  void widen() {
    if (!is_wide()) wide.assign(plain.begin(), plain.begin() + size);
  }

  // Fills `plain` with the wide entries over the largest, which it returns. Tiny ones become zero.
  Wide flatten() {
    const Wide peak = *std::max_element(wide.begin(), wide.end());
    plain.assign(padded(size), 0.0);
    for (int i = 0; i < size && !peak.is_zero(); ++i)
      if (const double share = wide[i].over(peak); share > smallest) plain[i] = share;
    return peak;
  }

  // Restores the bounds after a change. Returns false if no mass is left. Unless `careful`,
  // entries too small for doubles are dropped.
  JUMPFILTER_INLINE bool tidy(bool careful) {
    if (!is_wide()) {
      Mask in_range = ~Mask{}, all_small = ~Mask{};
      for (int i = 0; i < size; i += lanes) {
        const Pack x = load(&plain[i]);
        in_range &= (x < most_peak) & ((x > smallest) | (x == 0.0));
        all_small &= x < least_peak;
      }
      if ((all(in_range) && !all(all_small)) || shift()) return true;
    }
    return rescale(careful);
  }

  void transfer(Archive& archive) {
    bool own = is_wide();
    archive(log_scale, own);
    wide.resize(own ? size : 0);
    for (Wide& entry : wide) entry.transfer(archive);
    if (own) return;
    archive.numbers(plain.data(), size);
    for (double entry : plain) archive.require(entry >= 0 && entry < 1e200);
  }

 private:
  // Scales plain entries by a power of two, if that is enough to bring them within the bounds.
  __attribute__((noinline)) bool shift() {
    double* entries = plain.data();
    const double peak = size ? *std::max_element(entries, entries + size) : 0;
    const auto too_small = [=](double x) { return x > 0 && x <= peak * smallest; };
    if (!(peak > smallest) || std::any_of(entries, entries + size, too_small)) return false;
    const int power = std::ilogb(peak);
    const double factor = std::ldexp(1, -power);
    for (int i = 0; i < size; ++i) entries[i] *= factor;
    log_scale += power * std::log(2.0);
    return true;
  }

  __attribute__((noinline)) bool rescale(bool careful) {
    if (size == 0) return false;
    widen();
    const Wide peak = flatten();
    if (peak.is_zero()) return wide.clear(), false;
    log_scale += peak.log();
    bool lossless = true;
    for (int i = 0; i < size; ++i) {
      lossless &= plain[i] > 0 || wide[i].is_zero();
      wide[i] = wide[i] / peak;
    }
    if (lossless || !careful) wide.clear();
    return true;
  }
};

}  // namespace jumpfilter
