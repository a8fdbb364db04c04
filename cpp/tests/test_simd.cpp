// The vector functions and the instructions of a program, against the C library.
#include <random>

#include "check.hpp"
#include "jumpfilter/formula/evaluate.hpp"
#include "jumpfilter/formula/program.hpp"
#include "jumpfilter/simd/compress.hpp"
#include "jumpfilter/simd/marks.hpp"

namespace {

using Numbers = std::vector<double>;

Numbers computed(const std::string& operation, const std::vector<Numbers>& operands) {
  jumpfilter::Program program(int(operands.size()));
  std::vector<int> names;
  std::vector<jumpfilter::Array> inputs;
  for (const Numbers& own : operands) {
    names.push_back(int(names.size()));
    inputs.push_back({own.data(), own.size()});
  }
  program.finish({program.apply(operation, names)});
  Numbers out(operands[0].size());
  jumpfilter::Monitor monitor;
  evaluate(program, inputs, 0, out.size(), 1024, {}, monitor, out.data());
  return out;
}

// Half are uniform in the range, and half are those at smaller scales. Special values follow.
Numbers sample(double low, double high, unsigned seed = 0) {
  std::mt19937_64 generator(seed);
  std::uniform_real_distribution<double> within(low, high), decades(-20, 0);
  Numbers x;
  for (int i = 0; i < 5000; ++i)
    x.push_back(within(generator) * (i % 2 ? std::pow(10, decades(generator)) : 1));
  for (const double size : {0.0, 5e-324, 0.5, 1.5, 709.7, 746.0, 0x1p52 + 1, 1e308, HUGE_VAL})
    x.insert(x.end(), {size, -size});
  x.push_back(jumpfilter::not_a_number);
  return x;
}

// Where long double is no wider than double, the reference has an error of its own.
bool within_ulps(double found, long double exact, double bound) {
  const double rounded = double(exact), size = std::abs(rounded);
  if (!std::isfinite(rounded))
    return found == rounded || (std::isnan(found) && std::isnan(rounded));
  const long double spacing = std::nextafter(size, HUGE_VAL) - size;
  return std::abs(found - exact) <= (bound + (sizeof exact == sizeof found)) * spacing;
}

}  // namespace

TEST(functions_of_one_number_keep_their_error_bounds) {
  struct Case {
    const char* name;
    long double (*exact)(long double);
    double low, high, ulps;
  };
  for (const Case& own : {Case{"sqrt", sqrtl, 0, 1e6, 0.501},
                          {"exp", expl, -745, 709, 1.5},
                          {"expm1", expm1l, -50, 709, 3},
                          {"log", logl, 0, 4, 1.5},
                          {"log1p", log1pl, -1, 100, 2},
                          {"tanh", tanhl, -25, 25, 4},
                          {"sin", sinl, -1e4, 1e4, 3},
                          {"cos", cosl, -1e4, 1e4, 3},
                          {"floor", floorl, -1e3, 1e3, 0},
                          {"rint", rintl, -1e3, 1e3, 0}}) {
    const Numbers x = sample(own.low, own.high), found = computed(own.name, {x});
    for (std::size_t i = 0; i < x.size(); ++i)
      if (!within_ulps(found[i], own.exact(x[i]), own.ulps))
        throw std::logic_error(own.name + (" is wrong at " + jumpfilter::to_text(x[i])));
  }
}

TEST(functions_of_two_numbers_keep_their_error_bounds) {
  const Numbers a = sample(-5, 5, 1), b = sample(-5, 5, 2);
  const Numbers lengths = computed("hypot", {a, b}), angles = computed("arctan2", {a, b});
  const Numbers larger = computed("maximum", {a, b}), less = computed("less", {a, b});
  for (std::size_t i = 0; i < a.size(); ++i) {
    CHECK(within_ulps(lengths[i], hypotl(a[i], b[i]), 2));
    CHECK(within_ulps(angles[i], atan2l(a[i], b[i]), 4));
    CHECK(within_ulps(larger[i], std::max(a[i], b[i]), 0) && less[i] == (a[i] < b[i]));
  }
}

TEST(each_sign_has_its_own_bit) {
  for (int place = 0; place < 64; ++place) {
    Numbers x(64, place % 2 ? 1e300 : 0.0);
    x[place] = place % 3 ? -1e-300 : -1e300;
    CHECK(jumpfilter::sign_bits(x.data(), 64) == std::uint64_t{1} << place);
    CHECK(jumpfilter::sign_bits(x.data(), place) == 0);
  }
}

TEST(lanes_are_marked_packed_and_transposed) {
  using namespace jumpfilter;
  for (unsigned bits = 0; bits < 1u << lanes; ++bits) {
    CHECK(lanes_below(each_lane([=](int lane) { return bits >> lane & 1 ? -1 : 1; }), 0) == bits);
    const Pack kept = compress(lane_indices(), bits);
    for (int lane = 0, place = 0; lane < lanes; ++lane)
      CHECK(!(bits >> lane & 1) || kept[place++] == lane);
  }
  Pack rows[lanes];
  for (int k = 0; k < lanes; ++k) rows[k] = lane_indices() + 10.0 * k;
  transpose(rows);
  for (int k = 0; k < lanes; ++k) CHECK(all(rows[k] == 10.0 * lane_indices() + double(k)));
}
