#include <pybind11/numpy.h>

#include "common.hpp"
#include "jumpfilter/density/any_jumps.hpp"
#include "jumpfilter/density/normal_jumps.hpp"
#include "jumpfilter/density/square_root.hpp"

namespace jumpfilter::bindings {
namespace {

// Returns a row for each field of `IncrementLaws`, the tails only if they are wanted.
template <class Compute>
Doubles increment_laws(const Doubles& values, const Doubles& variances, const Doubles& jumps,
                       bool tails, Compute compute) {
  const py::ssize_t n = variances.size();
  if (values.ndim() != 2 || values.shape(0) != n || jumps.size() != n)
    throw py::value_error("each increment needs a row, a variance and a number of jumps");
  Doubles out({py::ssize_t(tails ? 4 : 2), n});
  double* rows = out.mutable_data();
  Monitor monitor(watcher(py::none()));
  Poller poller(monitor);
  const Increments increments{std::size_t(n), int(values.shape(1)), values.data(), variances.data(),
                              jumps.data()};
  {
    const ReleasedGil released;
    compute(increments,
            {rows, rows + n, tails ? rows + 2 * n : nullptr, rows + (tails ? 3 * n : 0)}, poller);
  }
  return out;
}

}  // namespace

void bind_density(py::module_& module) {
  module.attr("LATTICE_BLUR") = AnyJumps::blur;
  module.def("poisson_gamma_log_density", py::vectorize(poisson_gamma_log_density), "shape"_a,
             "mean"_a, "y"_a);
  module.def(
      "with_normal_jumps",
      [](const Doubles& values, const Doubles& variances, const Doubles& jumps, bool tails,
         const Doubles& jump_means, const Doubles& jump_variances) {
        const auto compute = [&](const Increments& own, const IncrementLaws& laws, Poller& poller) {
          NormalJumps(jump_means.data(), jump_variances.data(), own.dimension)(own, laws, poller);
        };
        return increment_laws(values, variances, jumps, tails, compute);
      },
      "values"_a, "variances"_a, "jumps"_a, "tails"_a, "jump_means"_a, "jump_variances"_a);
  module.def(
      "slopes_with_normal_jumps",
      [](const Doubles& values, const Doubles& variances, const Doubles& jumps, double jump_mean,
         double jump_variance) {
        std::vector<double> slopes(5);
        const auto compute = [&](const Increments& own, const IncrementLaws& laws, Poller& poller) {
          if (own.dimension != 1) throw std::invalid_argument("slopes need one dimension");
          NormalJumps law(&jump_mean, &jump_variance, 1);
          law.slopes = slopes.data();
          law(own, laws, poller);
        };
        const Doubles laws = increment_laws(values, variances, jumps, false, compute);
        return py::make_tuple(laws, to_array(std::move(slopes)));
      },
      "values"_a, "variances"_a, "jumps"_a, "jump_mean"_a, "jump_variance"_a);
  module.def(
      "with_any_jumps",
      [](const Doubles& values, const Doubles& variances, const Doubles& jumps, bool tails,
         const Doubles& nodes, const Doubles& weights, double spacing, int half, int most) {
        const auto compute = [&](const Increments& own, const IncrementLaws& laws, Poller& poller) {
          AnyJumps(nodes.data(), weights.data(), nodes.size(), spacing, half, poller)(own, most,
                                                                                      laws);
        };
        return increment_laws(values, variances, jumps, tails, compute);
      },
      "values"_a, "variances"_a, "jumps"_a, "tails"_a, "nodes"_a, "weights"_a, "spacing"_a,
      "half"_a, "most"_a);
}

}  // namespace jumpfilter::bindings
