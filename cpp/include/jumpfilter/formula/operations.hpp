// The instruction set of a Program. Names and meanings follow NumPy; truth is 1 or 0.
#pragma once

#include <stdexcept>
#include <string>
#include <unordered_map>

#include "jumpfilter/formula/special.hpp"
#include "jumpfilter/formula/tile.hpp"
#include "jumpfilter/random/counts.hpp"
#include "jumpfilter/random/gamma.hpp"

namespace jumpfilter {

// One of the last two is set, or both if the fourth operand must be shared for a tile. An operation
// with no operands gets a Lookahead's columns instead.
struct Operation {
  int arity;
  bool random;  // gives each member its own value even if all operands are shared
  void (*whole)(const Column* in, double* out, int n, Stream& stream);
  const tile::Handlers* tiled = nullptr;
};

namespace detail {

JUMPFILTER_INLINE Pack truth(Mask mask) { return select(mask, broadcast(1), Pack{}); }

// A rule replaces its first operand with the result.
template <class Formula>
struct PackByPack {
  template <int Width>
  JUMPFILTER_INLINE static void apply(Pack (&a)[Width], Pack (&b)[Width], Pack (&c)[Width]) {
    repeat<Width>([&](int k) JUMPFILTER_LAMBDA { a[k] = Formula::of(a[k], b[k], c[k]); });
  }
};

template <class Formula>
struct Scaled : tile::WithFactor {
  template <int Width>
  JUMPFILTER_INLINE static void apply(Pack (&a)[Width], Pack (&b)[Width], Pack (&c)[Width],
                                      Pack d) {
    repeat<Width>([&](int k) JUMPFILTER_LAMBDA { a[k] = Formula::of(a[k], b[k], c[k], d); });
  }

  static void whole(const Column* in, double* out, int n, Stream&) {
    const Column a = in[0], b = in[1], c = in[2], d = in[3];
    for_packs(
        n, [=](int i) { store(out + i, Formula::of(a.pack(i), b.pack(i), c.pack(i), d.pack(i))); });
  }
};

struct Exp {
  template <class Packs>
  JUMPFILTER_INLINE static void apply(Packs& a, Packs&, Packs&) {
    exp_each(a);
  }
};

struct Sqrt {
  template <class Packs>
  JUMPFILTER_INLINE static void apply(Packs& a, Packs&, Packs&) {
    sqrt_each(a);
  }
};

template <class Rule, int Arity>
Operation tiled() {
  return {Arity, false, nullptr, tile::variants<Rule, Arity>()};
}

template <Pack (*Function)(Pack, Pack)>
void pairwise(const Column* in, double* out, int n, Stream&) {
  const Column a = in[0], b = in[1];
  for_packs(n, [=](int i) JUMPFILTER_LAMBDA { store(out + i, Function(a.pack(i), b.pack(i))); });
}

inline void xlogy(const Column* in, double* out, int n, Stream&) {
  const Column x = in[0], y = in[1];
  // Most bins hold no event, and then no logarithm is needed.
  if (x.shared && x[0] == 0) return copy(x, out, n);
  for_packs(n, [=](int i) {
    const Pack a = x.pack(i);
    store(out + i, a * log(select(a == 0.0, broadcast(1), y.pack(i))));
  });
}

// xlogy(count, mean * scale) - rest + (count - mean)
inline void poisson_term(const Column* in, double* out, int n, Stream&) {
  const Column count = in[0], mean = in[1], scale = in[2], rest = in[3];
  if (count.shared && count[0] == 0 && rest.shared && !mean.shared)
    return for_many_packs(
        n, [=, base = -rest[0]](int i) { store(out + i, base - load(mean.data + i)); });
  for_packs(n, [=](int i) {
    const Pack k = count.pack(i), m = mean.pack(i);
    store(out + i,
          k * log(select(k == 0.0, broadcast(1), m * scale.pack(i))) - rest.pack(i) + (k - m));
  });
}

inline void draw_normals(const Column* soon, double* out, int n, Stream& stream) {
  Lookahead ahead;
  for (int k = 0; k < Lookahead::size; ++k) ahead.columns[k] = soon[k].data;
  Ziggurat::instance().fill(stream, out, n, ahead);
}

// The operands are a, b and c: packs in a vector operation, doubles in a scalar one.
#define JUMPFILTER_VECTOR(name, arity, result)                           \
  {name, [] {                                                            \
     struct Formula {                                                    \
       JUMPFILTER_INLINE static Pack of(Pack a, [[maybe_unused]] Pack b, \
                                        [[maybe_unused]] Pack c) {       \
         return result;                                                  \
       }                                                                 \
     };                                                                  \
     return tiled<PackByPack<Formula>, arity>();                         \
   }()}
// There is also d, which is mostly shared.
#define JUMPFILTER_SCALED(name, result)                                                        \
  {name, [] {                                                                                  \
     struct Formula {                                                                          \
       JUMPFILTER_INLINE static Pack of(Pack a, Pack b, Pack c, Pack d) { return result; }     \
     };                                                                                        \
     return Operation{4, false, Scaled<Formula>::whole, tile::variants<Scaled<Formula>, 3>()}; \
   }()}
// For a function that is long enough to gain nothing from a chain, and slow to compile eightfold.
#define JUMPFILTER_LONG(name, function)                                                        \
  {                                                                                            \
    name, {                                                                                    \
      1, false, [](const Column* in, double* out, int n, Stream&) {                            \
        const double* x = in[0].data;                                                          \
        for_packs(n, [=](int i) JUMPFILTER_LAMBDA { store(out + i, function(load(x + i))); }); \
      }                                                                                        \
    }                                                                                          \
  }
#define JUMPFILTER_SCALAR(name, arity, result)                              \
  {                                                                         \
    name, {                                                                 \
      arity, false, [](const Column* in, double* out, int n, Stream&) {     \
        for (int i = 0; i < n; ++i) {                                       \
          [[maybe_unused]] const double a = in[0][i], b = in[arity - 1][i]; \
          out[i] = result;                                                  \
        }                                                                   \
      }                                                                     \
    }                                                                       \
  }
#define JUMPFILTER_DRAW(name, arity, statement)                                                    \
  {                                                                                                \
    name, {                                                                                        \
      arity, true,                                                                                 \
          []([[maybe_unused]] const Column* in, double* out, int n, Stream& stream) { statement; } \
    }                                                                                              \
  }

inline const std::unordered_map<std::string, Operation>& operations() {
  static const std::unordered_map<std::string, Operation> table = {
      JUMPFILTER_VECTOR("add", 2, a + b),
      JUMPFILTER_VECTOR("subtract", 2, a - b),
      JUMPFILTER_VECTOR("multiply", 2, a * b),
      JUMPFILTER_VECTOR("divide", 2, a / b),
      JUMPFILTER_VECTOR("multiply_add", 3, a * b + c),
      JUMPFILTER_VECTOR("subtract_product", 3, c - a * b),
      JUMPFILTER_VECTOR("multiply_subtract", 3, a * b - c),
      JUMPFILTER_VECTOR("multiply_twice", 3, a * b * c),
      JUMPFILTER_VECTOR("add_multiply", 3, (a + b) * c),
      JUMPFILTER_VECTOR("subtract_multiply", 3, (a - b) * c),
      JUMPFILTER_SCALED("add_scaled_product", a * d * b + c),
      JUMPFILTER_SCALED("add_products", a * b + as_computed(c * d)),
      JUMPFILTER_SCALED("subtract_products", as_computed(c * d) - a * b),
      JUMPFILTER_VECTOR("negative", 1, -a),
      JUMPFILTER_VECTOR("absolute", 1, abs(a)),
      JUMPFILTER_VECTOR("copysign", 2, copysign(a, b)),
      JUMPFILTER_VECTOR("maximum", 2, select(a == a, max(a, b), a)),
      JUMPFILTER_VECTOR("minimum", 2, select(a == a, min(a, b), a)),
      // The same where b is never NaN.
      JUMPFILTER_VECTOR("at_least", 2, max(b, a)),
      JUMPFILTER_VECTOR("at_most", 2, min(b, a)),
      JUMPFILTER_VECTOR("less", 2, truth(a < b)),
      JUMPFILTER_VECTOR("less_equal", 2, truth(a <= b)),
      JUMPFILTER_VECTOR("equal", 2, truth(a == b)),
      JUMPFILTER_VECTOR("not_equal", 2, truth(a != b)),
      JUMPFILTER_VECTOR("where", 3, select(a != 0.0, b, c)),
      JUMPFILTER_VECTOR("rint", 1, rint(a)),
      JUMPFILTER_VECTOR("floor", 1, floor(a)),
      {"sqrt", tiled<Sqrt, 1>()},
      {"exp", tiled<Exp, 1>()},
      JUMPFILTER_LONG("expm1", expm1),
      JUMPFILTER_LONG("log", log),
      JUMPFILTER_LONG("log1p", log1p),
      JUMPFILTER_LONG("tanh", tanh),
      JUMPFILTER_LONG("sin", sin),
      JUMPFILTER_LONG("cos", cos),
      {"poisson_term", {4, false, poisson_term}},
      {"xlogy", {2, false, xlogy}},
      {"hypot", {2, false, pairwise<hypot>}},
      {"arctan2", {2, false, pairwise<arctan2>}},
      JUMPFILTER_SCALAR("power", 2, std::pow(a, b)),
      JUMPFILTER_SCALAR("remainder", 2, modulo(a, b)),
      JUMPFILTER_SCALAR("cbrt", 1, std::cbrt(a)),
      JUMPFILTER_SCALAR("log2", 1, std::log2(a)),
      JUMPFILTER_SCALAR("log10", 1, std::log10(a)),
      JUMPFILTER_SCALAR("arcsin", 1, std::asin(a)),
      JUMPFILTER_SCALAR("arccos", 1, std::acos(a)),
      JUMPFILTER_SCALAR("arctan", 1, std::atan(a)),
      JUMPFILTER_SCALAR("sinh", 1, std::sinh(a)),
      JUMPFILTER_SCALAR("cosh", 1, std::cosh(a)),
      JUMPFILTER_SCALAR("arcsinh", 1, std::asinh(a)),
      JUMPFILTER_SCALAR("arccosh", 1, std::acosh(a)),
      JUMPFILTER_SCALAR("arctanh", 1, std::atanh(a)),
      JUMPFILTER_SCALAR("erf", 1, std::erf(a)),
      JUMPFILTER_SCALAR("erfc", 1, std::erfc(a)),
      JUMPFILTER_SCALAR("gammaln", 1, log_gamma(a)),
      JUMPFILTER_SCALAR("digamma", 1, digamma(a)),
      JUMPFILTER_SCALAR("stirling_rest", 1, stirling_rest(a)),
      JUMPFILTER_SCALAR("log_normal_cdf", 1, log_normal_cdf(a)),
      JUMPFILTER_SCALAR("lower_normal_quantile", 1, lower_normal_quantile(a)),
      JUMPFILTER_DRAW("draw_uniform", 0, stream.uniforms(out, n)),
      JUMPFILTER_DRAW("draw_exponential", 0, stream.exponentials(out, n)),
      {"draw_normal", {0, true, draw_normals}},
      JUMPFILTER_DRAW("draw_gamma", 1, draw_gammas(in[0], out, n, stream)),
      JUMPFILTER_DRAW("draw_poisson", 1, draw_poissons(in[0], out, n, stream)),
      JUMPFILTER_DRAW("draw_binomial", 2, draw_binomials(in[0], in[1], out, n, stream)),
  };
  return table;
}

#undef JUMPFILTER_VECTOR
#undef JUMPFILTER_SCALED
#undef JUMPFILTER_LONG
#undef JUMPFILTER_SCALAR
#undef JUMPFILTER_DRAW

}  // namespace detail

inline const Operation& find_operation(const std::string& name) {
  const auto found = detail::operations().find(name);
  if (found == detail::operations().end()) throw std::invalid_argument("no operation " + name);
  return found->second;
}

}  // namespace jumpfilter
