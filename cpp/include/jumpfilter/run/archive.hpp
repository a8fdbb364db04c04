// A filter's state between chunks of data, as a flat list of doubles. One `transfer` function of
// each part both saves and loads it. The order is part of the stored format.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <type_traits>
#include <vector>

namespace jumpfilter {

class Archive {
 public:
  Archive() = default;  // for saving
  Archive(const double* data, std::size_t size) : next_(data), end_(data + size), loads_(true) {}

  void numbers(double* values, std::size_t count) {
    if (!loads_) return void(saved.insert(saved.end(), values, values + count));
    require(count <= std::size_t(end_ - next_));
    if (count > 0) std::memcpy(values, next_, count * sizeof(double));
    next_ += count;
  }

  template <class... Values>
  void operator()(Values&... values) {
    (one(values), ...);
  }

  // The length of what follows, each item of which takes at least one number.
  std::size_t length(std::size_t own) {
    double value = double(own);
    numbers(&value, 1);
    require(!loads_ || (0 <= value && value <= double(end_ - next_)));
    return std::size_t(value);
  }

  void require(bool holds) const {
    if (!holds)
      throw std::invalid_argument(
          "the stored state of the filter is damaged, or is not this model's");
  }
  // Whether a load has reached the end, which is how a state of an earlier format ends.
  bool is_used_up() const { return loads_ && next_ == end_; }
  void finish() const { require(next_ == end_); }

  std::vector<double> saved;

 private:
  template <class Value>
  void one(Value& value) {
    double number;
    if constexpr (std::is_same_v<Value, std::uint64_t>) {  // bit for bit
      std::memcpy(&number, &value, sizeof number);
      numbers(&number, 1);
      std::memcpy(&value, &number, sizeof number);
    } else {
      number = double(value);
      numbers(&number, 1);
      const double most = sizeof value < 8 ? 0x1p30 : 0x1p60;
      require(std::is_floating_point_v<Value> ? number == number
                                              : -most <= number && number <= most);
      value = Value(number);
    }
  }

  const double *next_ = nullptr, *end_ = nullptr;
  bool loads_ = false;
};

}  // namespace jumpfilter
