// What rides along with the masses. A datum on a bin depends on an integral along the path, so the
// mass comes with that integral's first three moments. These give its cumulants given the state,
// which is exact for a linear-Gaussian model. All of this is kept a second time for the calm paths,
// those without a recent jump: their integrals are unlike the others', and their mass tells
// whether the signal has jumped.
#pragma once

#include "jumpfilter/grid/masses.hpp"
#include "jumpfilter/grid/model.hpp"

namespace jumpfilter {

class Layers {
 public:
  Layers(const GridModel& model, bool follows_jumps)
      : integrals(model.integrals),
        group(1 + 2 * integrals + Index(model.products.size())),
        groups(follows_jumps || (model.rate && integrals > 0) ? 2 : 1),
        products_(model.products),
        offsets_(ArrayXd::Zero(integrals)),
        limits_(offsets_) {}

  // From the mass alone, with every path calm.
  void equip(Masses& law) {
    const ArrayXd mass = law.mass();
    law.values.setZero(mass.size(), group * groups);
    for (Index g = 0; g < groups; ++g) law.values.col(g * group) = mass;
  }

  void declare_calm(Masses& law) const {
    if (groups > 1) law.values.rightCols(group) = law.values.leftCols(group);
  }

  // Adds (nodes, integrals) to the integrals.
  void integrate(Masses& law, const ArrayXXd& gains) const {
    for (Index g = 0; g < groups; ++g) {
      auto own = law.values.middleCols(g * group, group);
      for (Index j = 0; j < integrals; ++j) {
        const auto gain = gains.col(j);
        own.col(cube(j)) +=
            gain * (3 * own.col(square(j)) + gain * (3 * own.col(1 + j) + gain * own.col(0)));
      }
      for (std::size_t p = 0; p < products_.size(); ++p) {
        const auto [j, k] = products_[p];
        own.col(1 + integrals + p) += gains.col(j) * (own.col(1 + k) + gains.col(k) * own.col(0)) +
                                      gains.col(k) * own.col(1 + j);
      }
      for (Index j = 0; j < integrals; ++j) own.col(1 + j) += gains.col(j) * own.col(0);
    }
  }

  // The same to first order: what one group of `law` gains is added to `sum`.
  void gather(Masses& sum, const Masses& law, const ArrayXXd& gains) const {
    const ArrayXXd& own = law.values;
    for (std::size_t p = 0; p < products_.size(); ++p) {
      const auto [j, k] = products_[p];
      sum.values.col(1 + integrals + p) +=
          gains.col(j) * own.col(1 + k) + gains.col(k) * own.col(1 + j);
    }
    for (Index j = 0; j < integrals; ++j) {
      sum.values.col(1 + j) += gains.col(j) * own.col(0);
      sum.values.col(cube(j)) += 3 * gains.col(j) * own.col(square(j));
    }
  }

  // The layers hold the integrals less a typical value, or a variance would be lost to rounding.
  // `limits` bound what was added to them.
  void note(const ArrayXd& offsets, const ArrayXd& limits) {
    offsets_ += offsets, limits_ += limits;
  }

  void close(Index first, Index count) {
    offsets_.segment(first, count) = limits_.segment(first, count) = 0;
  }

  // From one group's layers to the cumulants given the state. Where there is next
  // to no mass the ratios are noise, so they are held within what is possible.
  ArrayXXd conditional(const ArrayXXd& own) const {
    const ArrayXd inverse = (own.col(0).abs() > 1e-300).select(1 / own.col(0), 0);
    ArrayXXd out(own.rows(), group - 1);
    for (Index j = 0; j < integrals; ++j)
      out.col(j) = (own.col(1 + j) * inverse).min(limits_[j]).max(-limits_[j]);
    for (std::size_t p = 0; p < products_.size(); ++p) {
      const auto [j, k] = products_[p];
      auto cov = out.col(integrals + p);
      cov = own.col(1 + integrals + p) * inverse - out.col(j) * out.col(k);
      if (j == k) {
        cov = cov.max(0.0).min(limits_[j] * limits_[j]);
      } else {
        const ArrayXd most = (out.col(integrals + j) * out.col(integrals + k)).sqrt();
        cov = cov.min(most).max(-most);
      }
    }
    for (Index j = 0; j < integrals; ++j) {
      const ArrayXd mean = out.col(j), variance = out.col(square(j) - 1),
                    most = 2 * limits_[j] * variance;
      out.col(cube(j) - 1) =
          (own.col(cube(j)) * inverse - mean * (3 * variance + mean.square())).min(most).max(-most);
    }
    out.leftCols(integrals).rowwise() += offsets_.transpose();
    return out;
  }

  // The other way, for unit masses. The integrals from `first` on start anew.
  ArrayXXd unconditional(const ArrayXXd& moments, Index first, Index count) const {
    ArrayXXd out(moments.rows(), group);
    out << ArrayXd::Ones(moments.rows()), moments;
    out.middleCols(1, integrals).rowwise() -= offsets_.transpose();
    out.middleCols(1 + first, count) = 0;
    const auto is_new = [&](Index j) { return first <= j && j < first + count; };
    for (Index j = 0; j < integrals; ++j)
      out.col(cube(j)) += out.col(1 + j) * (3 * out.col(square(j)) + out.col(1 + j).square());
    out.middleCols(cube(first), count) = 0;
    for (std::size_t p = 0; p < products_.size(); ++p) {
      const auto [j, k] = products_[p];
      out.col(1 + integrals + p) += out.col(1 + j) * out.col(1 + k);
      if (is_new(j) || is_new(k)) out.col(1 + integrals + p) = 0;
    }
    return out;
  }

  // Within a group, the mass is followed by the first moments, the products and the cubes.
  Index square(Index integral) const { return 1 + integrals + integral; }
  Index cube(Index integral) const { return group - integrals + integral; }

  const Index integrals, group, groups;

 private:
  std::vector<std::pair<int, int>> products_;
  ArrayXd offsets_, limits_;
};

}  // namespace jumpfilter
