// Tells which instruction sets this CPU has, before any module that needs them is loaded.
// It uses the plain C API because pybind11 would add ten seconds to every first build.
#include <Python.h>

#if defined(__x86_64__)
#include <cpuid.h>

// Not every compiler's __builtin_cpu_supports knows these.
static bool has_the_rest_of_v3() {
  const auto has = [](unsigned leaf, unsigned bits) {
    unsigned a, b, c, d;
    return __get_cpuid(leaf, &a, &b, &c, &d) && (c & bits) == bits;
  };
  return has(1, bit_SSE3 | bit_SSSE3 | bit_SSE4_1 | bit_SSE4_2 | bit_POPCNT | bit_CMPXCHG16B |
                    bit_MOVBE | bit_F16C | bit_AVX | bit_OSXSAVE) &&
         has(0x80000001, bit_LAHF_LM | bit_LZCNT);
}
#endif

static const char* usable_levels() {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
      __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2") && has_the_rest_of_v3()) {
    const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") &&
                      __builtin_cpu_supports("avx512cd");
    return wide ? "baseline avx2 avx512" : "baseline avx2";
  }
#endif
  return "baseline";
}

PyMODINIT_FUNC PyInit__cpu() {
  static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_cpu", {}, 0, {}, {}, {}, {}, {}};
  PyObject* module = PyModule_Create(&definition);
  if (module && PyModule_AddStringConstant(module, "levels", usable_levels()) < 0) Py_CLEAR(module);
  return module;
}
