// What rides along with the masses. A datum on a bin depends on an integral along the path, so the
// mass comes with that integral's first and second moments. These give its mean and variance given
// the state, which is exact for a linear-Gaussian model. To tell whether the signal has jumped, all
// of this is kept a second time for the calm paths alone.
#pragma once

#include "jumpfilter/grid/masses.hpp"
#include "jumpfilter/grid/model.hpp"

namespace jumpfilter {

class Layers {
 public:
  Layers(const GridModel& model, bool follows_jumps)
      : integrals(model.integrals),
        group(1 + integrals + Index(model.products.size())),
        groups(follows_jumps ? 2 : 1),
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
      for (std::size_t p = 0; p < products_.size(); ++p) {
        const auto [j, k] = products_[p];
        own.col(1 + integrals + p) += gains.col(j) * (own.col(1 + k) + gains.col(k) * own.col(0)) +
                                      gains.col(k) * own.col(1 + j);
      }
      for (Index j = 0; j < integrals; ++j) own.col(1 + j) += gains.col(j) * own.col(0);
    }
  }

  // The layers hold the integrals less a typical value, or a variance would be lost to rounding.
  // `limits` bound what was added to them.
  void note(const ArrayXd& offsets, const ArrayXd& limits) { offsets_ += offsets, limits_ += limits; }

  void close(Index first, Index count) {
    offsets_.segment(first, count) = limits_.segment(first, count) = 0;
  }

  // From one group's layers to the means and the covariances given the state. Where there is next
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
    for (std::size_t p = 0; p < products_.size(); ++p) {
      const auto [j, k] = products_[p];
      out.col(1 + integrals + p) += out.col(1 + j) * out.col(1 + k);
      if (is_new(j) || is_new(k)) out.col(1 + integrals + p) = 0;
    }
    return out;
  }

  const Index integrals, group, groups;

 private:
  std::vector<std::pair<int, int>> products_;
  ArrayXd offsets_, limits_;
};

}  // namespace jumpfilter
