// What the public functions share: the type of their results, and checks of their arguments.
#pragma once

#include <Eigen/Core>
#include <cmath>
#include <stdexcept>
#include <string>
#include <vector>

namespace jumpfilter::api {

using Table = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

namespace detail {

inline void require(bool holds, const std::string& rule) {
  if (!holds) throw std::invalid_argument(rule);
}

inline void require_sorted(const std::vector<double>& times, double start, double end,
                           const std::string& name) {
  for (std::size_t k = 0; k < times.size(); ++k)
    if (!(times[k] >= (k ? times[k - 1] : start) && times[k] <= end && std::isfinite(times[k])))
      require(false,
              name + "[" + std::to_string(k) +
                  "] is out of order or outside the window; sort the times, or widen the window");
}

}  // namespace detail
}  // namespace jumpfilter::api
