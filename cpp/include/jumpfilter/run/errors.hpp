// What the core throws when a model cannot be computed.
#pragma once

#include <cstdio>
#include <stdexcept>
#include <string>

namespace jumpfilter {

struct ModelError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

inline std::string to_text(double value) {
  if (value != value) return "NaN";
  char text[32];
  std::snprintf(text, sizeof text, "%.12g", value);
  return text;
}

}  // namespace jumpfilter
