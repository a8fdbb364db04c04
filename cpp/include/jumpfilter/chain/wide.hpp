// Non-negative numbers with the precision of a double and no practical limit on their range.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

namespace jumpfilter {

class Wide {
 public:
  Wide() = default;
  Wide(double value) : Wide(value, 0) {}

  static Wide from_log(double log) {
    if (log == -std::numeric_limits<double>::infinity()) return {};
    const double pages = std::round(log / log_page);
    return {std::exp(std::clamp(log - pages * log_page, -log_page, log_page)), pages};
  }

  double log() const { return std::log(digits_) + (digits_ > 0 ? pages_ * log_page : 0); }
  bool is_zero() const { return digits_ == 0; }

  // This number as a share of another, which must not be zero.
  double over(Wide other) const {
    if (digits_ == 0) return 0;
    return std::ldexp(digits_ / other.digits_,
                      256 * int(std::clamp(pages_ - other.pages_, -9., 9.)));
  }

  friend Wide operator*(Wide a, Wide b) { return {a.digits_ * b.digits_, a.pages_ + b.pages_}; }
  friend Wide operator/(Wide a, Wide b) { return {a.digits_ / b.digits_, a.pages_ - b.pages_}; }
  friend bool operator<(Wide a, Wide b) {
    return a.pages_ != b.pages_ ? a.pages_ < b.pages_ : a.digits_ < b.digits_;
  }

  Wide& operator+=(Wide other) {
    if (pages_ < other.pages_) std::swap(*this, other);
    const double gap = pages_ - other.pages_;
    return *this = {digits_ + (gap == 0   ? other.digits_
                               : gap == 1 ? other.digits_ / page
                                          : 0),
                    pages_};
  }

  template <class Archive>
  void transfer(Archive& archive) {
    archive(digits_, pages_);
    archive.require(digits_ >= 0 && digits_ < page && std::abs(pages_) <= -no_pages);
  }

 private:
  // The value is digits * page^pages, with the digits within half a page of 1.
  static constexpr double page = 0x1p256, log_page = 177.445678223346, no_pages = -1e306;

  Wide(double digits, double pages) : digits_(digits), pages_(digits > 0 ? pages : no_pages) {
    for (; digits_ >= 0x1p128 && digits_ < HUGE_VAL; pages_ += 1) digits_ /= page;
    for (; digits_ < 0x1p-128 && digits_ > 0; pages_ -= 1) digits_ *= page;
  }

  double digits_ = 0, pages_ = no_pages;
};

}  // namespace jumpfilter
