// What the binding files share.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/functional.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "gil.hpp"
#include "jumpfilter/run/monitor.hpp"

namespace py = pybind11;
using namespace py::literals;

namespace jumpfilter::bindings {

using Indices = py::array_t<std::int64_t, py::array::c_style | py::array::forcecast>;
using Doubles = py::array_t<double, py::array::c_style | py::array::forcecast>;

void bind_formula(py::module_& module);
void bind_timeline(py::module_& module);
void bind_signal(py::module_& module);
void bind_particle(py::module_& module);
void bind_chain(py::module_& module);
void bind_dead_time(py::module_& module);
void bind_kalman(py::module_& module);
void bind_projection(py::module_& module);
void bind_extended(py::module_& module);
void bind_density(py::module_& module);
void bind_history(py::module_& module);
void bind_grid(py::module_& module);

// Lets Ctrl-C stop a computation that runs without the GIL, and passes its progress on.
inline Monitor::Watcher watcher(py::handle progress) {
  return [progress](double fraction) {
    with_gil([&] {
      if (PyErr_CheckSignals() != 0) throw py::error_already_set();
      if (!progress.is_none()) call_python(progress, py::float_(fraction));
    });
  };
}

// Hands a vector's memory to NumPy without copying it.
template <class T>
py::array_t<T> to_array(std::vector<T>&& values) {
  auto* kept = new std::vector<T>(std::move(values));
  const py::capsule owner(kept, [](void* p) { delete static_cast<std::vector<T>*>(p); });
  return py::array_t<T>(kept->size(), kept->data(), owner);
}

inline void check_block_size(int size) {
  if (size < 8 || size % 8) throw py::value_error("block_size must be a positive multiple of 8");
}

}  // namespace jumpfilter::bindings
