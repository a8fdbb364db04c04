// Notices when a short run of resamplings leaves the descendants of very few particles. Data that
// keeps surprising the model does that, although no single datum lowers the effective size much.
//
// Resampling keeps the particles in order, so it is enough to follow the borders between a few
// groups of them. Two windows of resamplings overlap by half.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "jumpfilter/run/archive.hpp"

namespace jumpfilter {

class Coalescence {
 public:
  // Each resampling merges a few families by chance, so fewer particles get shorter windows.
  explicit Coalescence(std::size_t particles)
      : n_(particles), half_window_(std::clamp<std::size_t>(particles / 200, 1, 16)) {
    restart();
  }

  void restart() {
    count_ = 0;
    for (Borders& own : windows_) open(own);
  }

  // Returns whether fewer than three groups, in effect, have descendants. It then starts anew.
  bool descend(const std::uint32_t* parents) {
    double most = 0;
    for (Borders& borders : windows_) {
      double previous = 0, squares = 0;
      for (double& border : borders) {
        border = double(std::lower_bound(parents, parents + n_, border) - parents);
        squares += (border - previous) * (border - previous), previous = border;
      }
      most = std::max(most, squares);
    }
    if (++count_ % half_window_ == 0) open(windows_[count_ / half_window_ % 2]);
    if (3 * most <= double(n_) * double(n_)) return false;
    restart();
    return true;
  }

  void transfer(Archive& archive) {
    archive(count_);
    for (Borders& own : windows_) archive.numbers(own.data(), own.size());
  }

 private:
  using Borders = std::array<double, 32>;  // where each group ends

  void open(Borders& borders) const {
    for (std::size_t k = 0; k < borders.size(); ++k)
      borders[k] = double((k + 1) * n_ / borders.size());
  }

  std::size_t n_, half_window_;
  std::uint64_t count_ = 0;
  std::array<Borders, 2> windows_;
};

}  // namespace jumpfilter
