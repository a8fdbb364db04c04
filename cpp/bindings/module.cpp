// Compiled once for each instruction set, under the name JUMPFILTER_MODULE.
#include "common.hpp"
#include "jumpfilter/run/errors.hpp"
#include "jumpfilter/simd/pack.hpp"

PYBIND11_MODULE(JUMPFILTER_MODULE, module) {
  using namespace jumpfilter;
  module.attr("simd") = simd_level;
  module.attr("compiler") = JUMPFILTER_COMPILER;
  module.attr("eigen") = JUMPFILTER_EIGEN;
  py::register_local_exception_translator([](std::exception_ptr error) {
    try {
      if (error) std::rethrow_exception(error);
    } catch (const ModelError& fault) {
      py::set_error(py::module_::import("jumpfilter._base.errors").attr("ModelError"),
                    fault.what());
    }
  });
  bindings::bind_formula(module);
  bindings::bind_timeline(module);
  bindings::bind_signal(module);
  bindings::bind_particle(module);
  bindings::bind_chain(module);
  bindings::bind_dead_time(module);
  bindings::bind_kalman(module);
  bindings::bind_projection(module);
  bindings::bind_extended(module);
  bindings::bind_density(module);
  bindings::bind_history(module);
  bindings::bind_grid(module);
}
