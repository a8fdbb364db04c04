// A law times the exponential of a sub-generator, accurate in each entry. Only non-negative numbers
// are added, so nothing cancels, whether the matrix is defective, reducible or stiff.
#pragma once

#include <Eigen/Core>
#include <type_traits>

#include "jumpfilter/chain/sparse_rows.hpp"
#include "jumpfilter/run/errors.hpp"
#include "jumpfilter/run/monitor.hpp"

namespace jumpfilter {

// Rates between states, and the rate at which each state's mass is lost. The diagonal is left
// implicit, as a small loss would vanish in it beside large rates.
struct SubGenerator {
  SparseRows moves;
  std::vector<double> losses;

  int size() const { return moves.rows(); }

  double total_rate(int state) const {
    double total = losses[state];
    moves.for_row(state, [&](int, double rate) { total += rate; });
    return total;
  }

  Eigen::MatrixXd dense() const {
    Eigen::MatrixXd matrix = Eigen::MatrixXd::Zero(size(), size());
    for (int i = 0; i < size(); ++i) {
      moves.for_row(i, [&](int j, double rate) { matrix(i, j) = rate; });
      matrix(i, i) = -total_rate(i);
    }
    return matrix;
  }
};

// A law is a row on the left of a matrix, and a likelihood a column on its right.
enum class Side { left, right };

// Uniformisation: exp(M t) = exp(-q t) exp((M + q I) t), and the last matrix is non-negative.
class Series {
 public:
  // Over a longer time than this many expected ticks, the sum could overflow.
  static constexpr double most_ticks = 64;

  explicit Series(const SubGenerator& generator) {
    for (int i = 0; i < generator.size(); ++i) rate_ = std::max(rate_, generator.total_rate(i));
    for (int i = 0; i < generator.size() && rate_ > 0; ++i) {
      generator.moves.for_row(i, [&](int j, double rate) { tick_.add(j, rate / rate_); });
      tick_.add(i, (rate_ - generator.total_rate(i)) / rate_);
      tick_.end_row();
    }
  }

  double rate() const { return rate_; }
  const SparseRows& tick() const { return tick_; }
  double work_per_tick() const { return double(tick_.values.size()) + tick_.rows(); }

  // Multiplies by exp((M + q I) t), where ticks = q t <= most_ticks.
  template <class Number>
  void apply(Number* sum, double ticks, Poller& poller, Side side = Side::left) const {
    const int n = tick_.rows();
    std::vector<Number> terms(2 * std::size_t(n));
    Number *term = terms.data(), *next = term + n;
    std::copy_n(sum, n, term);
    // Plain terms below the floor are dropped, before they become subnormal and slow.
    const Number floor = std::is_same_v<Number, double> ? 1e-280 : 0, rounding = 0x1p-55;
    bool changing = true;
    for (int k = 1; changing; ++k, std::swap(term, next)) {
      poller.spend((long long)work_per_tick());
      side == Side::left ? tick_.accumulate(term, next) : tick_.gather(term, next);
      const Number factor = ticks / k;
      changing = false;
      for (int j = 0; j < n; ++j) {
        const Number value = next[j] * factor;
        sum[j] += next[j] = floor < value ? value : Number();
        changing |= sum[j] * rounding < next[j];
        term[j] = Number();
      }
    }
  }

 private:
  double rate_ = 0;
  SparseRows tick_;
};

// Square matrices exp(M unit 2^k), by repeated squaring. An extra state collects the lost mass,
// which lets each row be brought back to its exact sum; without that, rounding errors would double
// at each squaring and swamp the slow rates of a stiff chain.
class Powers {
 public:
  Powers(const SubGenerator& generator, double unit, Poller& poller)
      : unit(unit), n_(generator.size() + 1) {
    SubGenerator closed{{}, std::vector<double>(n_)};
    for (int i = 0; i + 1 < n_; ++i) {
      generator.moves.for_row(i, [&](int j, double rate) { closed.moves.add(j, rate); });
      closed.moves.add(n_ - 1, generator.losses[i]);
      closed.moves.end_row();
    }
    closed.moves.end_row();
    const Series series(closed);
    std::vector<Wide> first(std::size_t(n_) * n_);
    for (int i = 0; i < n_; ++i) {
      first[i * n_ + i] = std::exp(-series.rate() * unit);
      series.apply(&first[i * n_], series.rate() * unit, poller);
    }
    append(std::move(first));
  }

  // For a duration that is a whole number of units.
  void apply(std::vector<Wide>& law, double duration, Poller& poller, Side side) {
    std::vector<Wide> next(n_);
    law.emplace_back();
    while (duration > 0) {
      const int k = std::ilogb(duration) - std::ilogb(unit);
      while (int(powers_.size()) <= k) square(poller);
      multiply(law.data(), powers_[k], next.data(), poller, side);
      law.swap(next);
      duration -= std::ldexp(unit, k);
    }
    law.pop_back();
  }

  const double unit;  // a power of two

 private:
  void multiply(const Wide* in, const std::vector<Wide>& matrix, Wide* out, Poller& poller,
                Side side = Side::left) const {
    poller.spend(4LL * n_ * n_);
    std::fill_n(out, n_, Wide());
    const int down = side == Side::left ? n_ : 1, across = n_ / down;
    for (int i = 0; i < n_; ++i)
      for (int j = 0; j < n_ && !in[i].is_zero(); ++j)
        out[j] += in[i] * matrix[i * down + j * across];
  }

  void square(Poller& poller) {
    const std::vector<Wide>& last = powers_.back();
    std::vector<Wide> next(last.size());
    for (int i = 0; i < n_; ++i) multiply(&last[i * n_], last, &next[i * n_], poller);
    append(std::move(next));
  }

  void append(std::vector<Wide> matrix) {
    for (int i = 0; i + 1 < n_; ++i) {
      Wide *row = &matrix[i * n_], kept;
      const double lost = row[n_ - 1].over(1);
      if (lost > 0.5) continue;  // then 1 - lost is the less accurate of the two
      for (int j = 0; j + 1 < n_; ++j) kept += row[j];
      for (int j = 0; j + 1 < n_; ++j) row[j] = row[j] / kept * (1 - lost);
    }
    matrix.back() = 1;
    powers_.push_back(std::move(matrix));
  }

  int n_;
  std::vector<std::vector<Wide>> powers_;
};

class Exponential {
 public:
  // Beyond this many states, dense matrices and wide numbers cost too much.
  static constexpr int most_dense = 400;
  static constexpr double most_work = 1e12;

  Exponential(SubGenerator generator, bool careful)
      : generator(std::move(generator)), series_(this->generator), careful_(careful) {}

  void apply(Measure& law, double duration, Poller& poller, Side side = Side::left) {
    const double n = generator.size(), work = series_.rate() * duration * series_.work_per_tick();
    if (n <= most_dense && work > n * n * (60 + n / 2) && work < infinity) {
      if (!powers_) {
        const double unit = std::ldexp(1, -std::ilogb(series_.rate()) - 1);
        powers_ = std::make_unique<Powers>(generator, unit, poller);
      }
      const double rest = std::fmod(duration, powers_->unit);
      by_series(law, rest, poller, side);
      law.widen();
      powers_->apply(law.wide, duration - rest, poller, side);
      law.tidy(careful_);
    } else if (work < most_work) {
      by_series(law, duration, poller, side);
    } else {
      throw ModelError("a rate of " + to_text(series_.rate()) + " over a time of " +
                       to_text(duration) + " is too stiff for " + to_text(n) +
                       " states; check the unit of time, or merge the fastest states");
    }
  }

  const SubGenerator generator;

 private:
  void by_series(Measure& law, double duration, Poller& poller, Side side) {
    const double ticks = series_.rate() * duration, pieces = std::ceil(ticks / Series::most_ticks);
    for (double piece = 0; piece < pieces; ++piece) {
      if (!law.is_wide()) {
        if (careful_) before_ = law.plain;
        series_.apply(law.plain.data(), ticks / pieces, poller, side);
        const auto near_floor = [](double x) { return x > 0 && x < 1e-200; };
        if (careful_ && std::any_of(law.plain.begin(), law.plain.end(), near_floor)) {
          law.plain = before_;
          law.widen();
        }
      }
      if (law.is_wide()) series_.apply(law.wide.data(), ticks / pieces, poller, side);
      law.log_scale -= ticks / pieces;
      law.tidy(careful_);
    }
  }

  Series series_;
  bool careful_;
  std::unique_ptr<Powers> powers_;
  std::vector<double> before_;
};

}  // namespace jumpfilter
