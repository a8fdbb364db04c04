// Releases and takes the GIL. While Python exits, it ends any other thread that asks for the GIL by
// unwinding its stack, which would abort the process here. Such a thread waits for the exit
// instead, as Python itself has it do from version 3.14.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <thread>

#ifdef __GLIBCXX__
#include <cxxabi.h>
#endif

namespace jumpfilter::bindings {

template <class Action>
__attribute__((noinline)) void unless_exiting(Action action) {
#ifdef __GLIBCXX__
  try {
    action();
  } catch (abi::__forced_unwind&) {
    for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
  }
#else
  action();
#endif
}

class ReleasedGil {
 public:
  ReleasedGil() : state_(PyEval_SaveThread()) {}
  ReleasedGil(const ReleasedGil&) = delete;
  ~ReleasedGil() {
    unless_exiting([this] { PyEval_RestoreThread(state_); });
  }

 private:
  PyThreadState* state_;
};

// Python code may give the GIL up and ask for it again, so calls of it go through `call_python`.
template <class Action>
void with_gil(Action action) {
  unless_exiting([&] {
    const pybind11::gil_scoped_acquire gil;
    action();
  });
}

inline pybind11::object call_python(pybind11::handle function, const pybind11::object& argument) {
  PyObject* result = nullptr;
  unless_exiting([&] { result = PyObject_CallOneArg(function.ptr(), argument.ptr()); });
  if (!result) throw pybind11::error_already_set();
  return pybind11::reinterpret_steal<pybind11::object>(result);
}

}  // namespace jumpfilter::bindings
