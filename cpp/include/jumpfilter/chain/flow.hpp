// Moves a law through a time in which nothing is observed, by the fastest route that is accurate:
// a stored matrix if the duration keeps recurring, the spectrum, or else the plain exponential.
#pragma once

#include <tuple>

#include "jumpfilter/chain/spectrum.hpp"
#include "jumpfilter/simd/packed_rows.hpp"

namespace jumpfilter {

class Flow {
 public:
  // A law that has mass only in its first `entrances` entries may use a stored matrix.
  Flow(SubGenerator generator, int entrances, bool careful, bool diagonalise)
      : exponential_(std::move(generator), careful), entrances_(entrances), careful_(careful) {
    if (diagonalise) spectrum_ = Spectrum::of(exponential_.generator);
    if (!spectrum_) return;
    const Spectrum& s = *spectrum_;
    const int n = size();
    to_spectrum_ = PackedRows(n, n, [&](int i, int j) { return s.right(i, j); });
    from_spectrum_ = PackedRows(n, n, [&](int i, int j) { return s.left(i, j); });
    floor_ = PackedRows(1, n, [&](int, int j) { return s.error.col(j).maxCoeff() / s.tolerance; });
    scratch_ = Columns(5, n);
    std::copy_n(s.decay.begin(), n, scratch_[decays]);
    std::copy_n(s.turn.begin(), n, scratch_[turns]);
  }

  int size() const { return exponential_.generator.size(); }
  const SubGenerator& generator() const { return exponential_.generator; }
  const std::optional<Spectrum>& spectrum() const { return spectrum_; }

  // The last duration and how often it has come. They choose the route, and so the last bits.
  using RecentGap = std::pair<double, int>;
  RecentGap recent_gap() const { return {recent_, repeats_}; }
  void set_recent_gap(RecentGap recent_gap) { std::tie(recent_, repeats_) = recent_gap; }

  // Evenly spaced times differ by their rounding, which is no reason to build a matrix anew.
  template <class Duration>
  static auto is_same(Duration duration, double usual) {
    return (duration >= (1 - 1e-10) * usual) & (duration <= (1 + 1e-10) * usual);
  }

  struct Stored {
    const PackedRows* matrix;  // null unless it is ready for any plain law
    double duration, log_scale;
  };

  Stored stored() const {
    const bool ready = repeats_ > entrances_ + 2 && stored_duration_ == recent_ &&
                       size() == entrances_ && packed_.rows() > 0;
    return {ready ? &packed_ : nullptr, recent_, stored_log_scale_};
  }

  JUMPFILTER_INLINE void operator()(Measure& law, double duration, Poller& poller) {
    if (!is_same(duration, recent_)) repeats_ = 0, recent_ = duration;
    stored().matrix && !law.is_wide() ? by_packed(law) : by_any_route(law, duration, poller);
  }

  // Carries a likelihood back in time.
  void pull(Measure& later, double duration, Poller& poller) {
    exponential_.apply(later, duration, poller, Side::right);
  }

 private:
  enum Scratch { decays, turns, coordinates, cosines, sines };

  __attribute__((noinline)) void by_any_route(Measure& law, double duration, Poller& poller) {
    poller.spend(50 + 1LL * size() * size() / 4 % 100'000);
    repeats_ = std::min(repeats_ + 1, 1 << 30);
    if (repeats_ > entrances_ + 2 && entrances_ <= Exponential::most_dense && at_entrances(law)) {
      if (stored_duration_ != recent_) store_matrix(poller);
      return packed_.rows() > 0 && !law.is_wide() ? by_packed(law) : by_rows(law);
    }
    if (!spectrum_ || !by_spectrum(law, duration)) exponential_.apply(law, duration, poller);
  }

  bool at_entrances(const Measure& law) const {
    for (int i = entrances_; i < size(); ++i)
      if (law.is_wide() ? !law.wide[i].is_zero() : law.plain[i] > 0) return false;
    return true;
  }

  void store_matrix(Poller& poller) {
    stored_duration_ = 0;
    rows_.assign(entrances_, {});
    stored_log_scale_ = -infinity;
    for (int i = 0; i < entrances_; ++i) {
      rows_[i].clear(size());
      rows_[i].plain[i] = 1;
      exponential_.apply(rows_[i], recent_, poller);
      rows_[i].widen();
      const Wide peak = *std::max_element(rows_[i].wide.begin(), rows_[i].wide.end());
      stored_log_scale_ = std::max(stored_log_scale_, rows_[i].log_scale + peak.log());
    }
    bool fits = true;
    for (Measure& row : rows_) {
      const Wide scale = Wide::from_log(row.log_scale - stored_log_scale_);
      for (Wide& entry : row.wide)
        fits &= (entry = entry * scale).is_zero() || Wide(1e-100) < entry;
    }
    const auto entry = [&](int i, int j) { return rows_[i].wide[j].over(1); };
    packed_ = fits ? PackedRows(entrances_, size(), entry) : PackedRows();
    next_.assign(padded(size()), 0.0);
    stored_duration_ = recent_;
  }

  JUMPFILTER_INLINE void by_packed(Measure& law) {
    packed_.multiply(law.plain.data(), next_.data());
    law.plain.swap(next_);
    law.log_scale += stored_log_scale_;
    law.tidy(careful_);
  }

  void by_rows(Measure& law) const {
    law.widen();
    std::vector<Wide> sum(size());
    for (int i = 0; i < entrances_; ++i)
      for (int j = 0; j < size(); ++j) sum[j] += law.wide[i] * rows_[i].wide[j];
    law.wide.swap(sum);
    law.log_scale += stored_log_scale_;
    law.tidy(careful_);
  }

  // Leaves the law as it was, and returns false, unless each entry stands clear of its error.
  bool by_spectrum(Measure& law, double duration) {
    const Spectrum& s = *spectrum_;
    if (duration > s.horizon) return false;
    const double log_peak = law.is_wide() ? law.flatten().log() : 0;
    const double mass = std::accumulate(law.plain.begin(), law.plain.begin() + size(), 0.0);
    double *c = scratch_[coordinates], *cosine = scratch_[cosines], *sine = scratch_[sines];
    to_spectrum_.multiply(law.plain.data(), c);
    for (int i = 0; i < size(); i += lanes) {
      const Pack kept = exp_weight(load(scratch_[decays] + i) * duration);
      const Pack angle = load(scratch_[turns] + i) * duration;
      store(cosine + i, s.rotates ? kept * cos(angle) : kept);
      if (s.rotates) store(sine + i, kept * sin(angle));
    }
    next_.resize(padded(size()));
    Mask clear = ~Mask{};
    from_spectrum_.combine([&](int i) { return c[i] * cosine[i] + c[s.partner[i]] * sine[i]; },
                           [&](int k, Pack sum) {
                             store(&next_[k * lanes], sum);
                             clear &= sum >= mass * floor_.pack(0, k);
                           });
    if (!all(clear)) return false;
    law.plain.swap(next_);
    law.wide.clear();
    law.log_scale += log_peak + s.lead * duration;
    law.tidy(careful_);
    return true;
  }

  Exponential exponential_;
  int entrances_;
  bool careful_;
  std::vector<double> next_;

  std::optional<Spectrum> spectrum_;
  PackedRows to_spectrum_, from_spectrum_, floor_;
  Columns scratch_;

  double recent_ = 0, stored_duration_ = 0, stored_log_scale_ = 0;
  int repeats_ = 0;
  std::vector<Measure> rows_;
  PackedRows packed_;  // the same rows, if doubles can hold them
};

}  // namespace jumpfilter
