// A small matrix as a function of a time u: a polynomial on each panel of the first few dead times,
// and a sum of exponentials beyond. Either way it is a weighted sum of stored matrices.
#pragma once

#include "jumpfilter/dead_time/roots.hpp"
#include "jumpfilter/simd/math.hpp"
#include "jumpfilter/simd/packed_rows.hpp"

namespace jumpfilter {

class Curve {
 public:
  static constexpr int most_terms = 128, ways = 4;

  // Where a time falls.
  struct Place {
    int piece;
    double log_scale;  // of all the weights
    double weights[most_terms];
  };

  // A matrix is flattened by rows, with one more entry: a bound on the error of a row's sum.
  // `values` has those at the nodes of the panels of each dead time, and `residues` one for each
  // root. Their errors are relative to `value_scale` and `residue_scales`.
  Curve(const Panels& panels, const Matrices& values, double value_scale,
        const std::vector<Root>& roots, const std::vector<Eigen::MatrixXcd>& residues,
        const std::vector<double>& residue_scales)
      : rows(int(residues[0].rows())),
        columns(int(residues[0].cols())),
        lead(roots[0].value.real()),
        panels_(panels) {
    const GaussRule& rule = GaussRule::get();
    const int size = rows * columns;
    for (std::size_t first = 0; first < values.size(); first += rule.size) {
      Eigen::MatrixXd at_nodes(size, rule.size);
      for (int j = 0; j < rule.size; ++j)
        at_nodes.col(j) = values[first + j].transpose().reshaped();
      const Eigen::MatrixXd legendre = product(at_nodes, rule.to_legendre),
                            powers = product(legendre, rule.to_powers);
      const double error = 1e-15 * value_scale + legendre.rightCols(1).cwiseAbs().maxCoeff() / 4;
      pieces.emplace_back(rule.size, size + 1, [&](int d, int k) {
        return k < size ? powers(k, d) : d ? 0 : error;
      });
    }
    depth_ = int(pieces.size()) / panels.count;
    exact_until = depth_ * panels.span;

    std::vector<std::size_t> owners;
    for (std::size_t r = 0; r < roots.size(); ++r) {
      const double turn = roots[r].value.imag();
      rotates_ |= turn != 0;
      for (int part = 0; part <= (turn != 0); ++part) {
        owners.push_back(r), decays.push_back(roots[r].value.real() - lead);
        turns.push_back(turn), is_sine.push_back(part);
      }
    }
    pieces.emplace_back(int(owners.size()), size + 1, [&](int j, int k) {
      if (k == size) return turns[j] != 0 ? 0 : 1e-15 * residue_scales[owners[j]];
      const Complex entry = residues[owners[j]](k / columns, k % columns);
      return turns[j] == 0 ? entry.real() : is_sine[j] ? -2 * entry.imag() : 2 * entry.real();
    });
    for (auto* own : {&decays, &turns, &is_sine}) own->resize(padded(owners.size()));
  }

  int tail() const { return int(pieces.size()) - 1; }
  int stride() const { return padded(rows * columns + 1) + group; }  // the room that `at` needs

  JUMPFILTER_INLINE void locate(double u, Place& place) const {
    if (u >= exact_until) {
      place.piece = tail(), place.log_scale = lead * u;
      for (int j = 0, terms = pieces.back().rows(); j < terms; j += lanes) {
        Pack weight = exp_weight(load(&decays[j]) * u);
        if (__builtin_expect(rotates_, 0)) weight *= phases(j, u);
        store(place.weights + j, weight);
      }
      return;
    }
    const auto [piece, x] = within_panel(u);
    const double square = x * x;
    place.piece = piece, place.log_scale = 0;
    double even = 1;
    for (int d = 0; d < GaussRule::size; d += 2, even *= square)
      place.weights[d] = even, place.weights[d + 1] = even * x;
  }

  // Writes the matrix over a factor, and returns the log of that.
  JUMPFILTER_INLINE double at(double u, double* out) const {
    Place place;
    locate(u, place);
    pieces[place.piece].multiply(place.weights, out);
    return place.log_scale;
  }

  // The same for several times on one side of `exact_until`, whose latencies then overlap.
  JUMPFILTER_INLINE void at(const double (&u)[ways], double* const (&out)[ways]) const {
    u[0] < exact_until ? on_panels(u, out) : on_tail(u, out);
  }

  double log_scale(double u) const { return u < exact_until ? 0 : lead * u; }

  // The integral from u on, likewise.
  double beyond(double u, double* out) const {
    const GaussRule& rule = GaussRule::get();
    const double from = std::max(u, exact_until);
    Place place;
    for (int j = 0; j < pieces.back().rows(); ++j) {
      const Complex integral =
          -std::exp(Complex(decays[j], turns[j]) * from) / Complex(lead + decays[j], turns[j]);
      place.weights[j] = is_sine[j] ? integral.imag() : integral.real();
    }
    pieces.back().multiply(place.weights, out);
    if (u >= exact_until) return lead * u;
    std::vector<double> own(stride());
    for (int k = 0; k <= rows * columns; ++k) out[k] *= std::exp(lead * from);
    for (int piece = 0; piece < tail(); ++piece) {
      const int panel = piece % panels_.count;
      const double start = piece / panels_.count * panels_.span + panels_.start(panel);
      const double low = std::max(start, u), width = start + panels_.width(panel) - low;
      for (int j = 0; j < rule.size && width > 0; ++j) {
        const double log_scale = at(low + width * rule.nodes[j], own.data());
        for (int k = 0; k <= rows * columns; ++k)
          out[k] += width * rule.weights[j] * std::exp(log_scale) * own[k];
      }
    }
    return 0;
  }

  const int rows, columns;
  const double lead;  // the slowest root
  double exact_until = 0;
  std::vector<PackedRows> pieces;
  // Term j of the last piece weighs exp((lead + decays[j]) u) times the cosine or the sine of
  // turns[j] u. A sine follows its cosine.
  std::vector<double> decays, turns, is_sine;

 private:
  // The piece, and the place in it from -1 to 1.
  JUMPFILTER_INLINE std::pair<int, double> within_panel(double u) const {
    const double spans = u / panels_.span;
    const int whole = std::min(int(spans), depth_ - 1), most = 1 << (panels_.count - 1);
    const double widths = (spans - whole) * most;  // of the first panel
    const int panel = 31 - __builtin_clz(2 * std::min(int(widths), most - 1) + 1);
    return {whole * panels_.count + panel, panel ? 4 * widths / (1 << panel) - 3 : 2 * widths - 1};
  }

  JUMPFILTER_INLINE void on_panels(const double (&u)[ways], double* const (&out)[ways]) const {
    const PackedRows* own[ways];
    Pack x[ways];
    repeat<ways>([&](int w) JUMPFILTER_LAMBDA {
      const auto [piece, place] = within_panel(u[w]);
      own[w] = &pieces[piece], x[w] = broadcast(place);
    });
    for (int k = 0; k < own[0]->packs(); ++k) {
      Pack sums[ways] = {};
      for (int d = GaussRule::size - 1; d >= 0; --d)
        repeat<ways>([&](int w)
                         JUMPFILTER_LAMBDA { sums[w] = sums[w] * x[w] + own[w]->pack(d, k); });
      repeat<ways>([&](int w) JUMPFILTER_LAMBDA { store(out[w] + k * lanes, sums[w]); });
    }
  }

  JUMPFILTER_INLINE void on_tail(const double (&u)[ways], double* const (&out)[ways]) const {
    const PackedRows& terms = pieces.back();
    double weights[ways][most_terms];
    for (int j = 0; j < terms.rows(); j += lanes) {
      Pack x[ways];
      repeat<ways>([&](int w) JUMPFILTER_LAMBDA { x[w] = load(&decays[j]) * u[w]; });
      exp_weight_each(x);
      repeat<ways>([&](int w) JUMPFILTER_LAMBDA {
        store(weights[w] + j, __builtin_expect(rotates_, 0) ? x[w] * phases(j, u[w]) : x[w]);
      });
    }
    for (int k = 0; k < terms.packs(); ++k) {
      Pack sums[ways] = {};
      for (int j = 0; j < terms.rows(); ++j)
        repeat<ways>([&](int w) JUMPFILTER_LAMBDA { sums[w] += weights[w][j] * terms.pack(j, k); });
      repeat<ways>([&](int w) JUMPFILTER_LAMBDA { store(out[w] + k * lanes, sums[w]); });
    }
  }

  __attribute__((noinline)) Pack phases(int j, double u) const {
    const Pack angle = load(&turns[j]) * u;
    return select(load(&is_sine[j]) != 0.0, sin(angle), cos(angle));
  }

  Panels panels_;
  int depth_ = 0;
  bool rotates_ = false;
};

}  // namespace jumpfilter
