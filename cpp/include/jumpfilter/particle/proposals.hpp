// How often rare jumps are proposed. A jump must be among the particles when the data calls for it,
// but each one that the data does not call for wastes a particle. Where one datum can tell a jump,
// a fixed share of the particles jumps before each. Where it takes many data, those proposed before
// any of them will do, so the share falls with what a datum has said of the proposals so far.
#pragma once

#include <utility>
#include <vector>

#include "jumpfilter/particle/weights.hpp"

namespace jumpfilter {

class Proposals {
 public:
  explicit Proposals(Blocks blocks)
      : most_(std::min(0.04, 1 / std::sqrt(double(blocks.particles)))), open_(blocks.count()) {}

  // Of the particles, that are to jump from one datum to the next.
  double share() const { return most_ * std::max(decisiveness_ / count_, 1e-3); }

  // Whether any await a datum. They have little weight until then, so resampling would drop them.
  bool pending() const {
    return std::any_of(open_.begin(), open_.end(), [](const auto& own) { return !own.empty(); });
  }

  // Different threads may work on different blocks.
  void note(Weights& weights, std::size_t block, int member) {
    open_[block].emplace_back(member, relative_log_weight(weights, block, member));
  }

  // After a datum, with the weights settled.
  void judge(Weights& weights) {
    for (std::size_t b = 0; b < open_.size(); ++b) {
      for (const auto& [member, before] : open_[b]) {
        if (before == -infinity) continue;
        const double change = std::abs(relative_log_weight(weights, b, member) - before);
        const double kept = count_ < memory ? 1 : 1 - 1 / memory;
        decisiveness_ = kept * decisiveness_ + std::min(1.0, change * change / 4);
        count_ = kept * count_ + 1;
      }
    }
    drop();
  }

  void drop() {
    for (auto& own : open_) own.clear();
  }

  void transfer(Archive& archive, Blocks blocks) {
    archive(decisiveness_, count_);
    archive.require(0 <= decisiveness_ && decisiveness_ <= 2 * count_ && 0 < count_ &&
                    count_ < infinity);
    for (std::size_t b = 0; b < open_.size(); ++b) {
      open_[b].resize(archive.length(open_[b].size()));
      for (auto& [member, before] : open_[b]) {
        archive(member, before);
        archive.require(0 <= member && member < blocks.size(b));
      }
    }
  }

 private:
  static constexpr double memory = 200;  // proposals

  // The log of a particle's weight over the mean weight.
  static double relative_log_weight(Weights& weights, std::size_t block, int member) {
    return weights.logs(block)[member] + weights.tally(block).offset - weights.log_mean();
  }

  double most_;
  double decisiveness_ = 1,
         count_ = 1;  // a datum counts 1 if it was decisive, and 0 if it said nothing
  std::vector<std::vector<std::pair<int, double>>>
      open_;  // by block: members and their relative log weights
};

}  // namespace jumpfilter
