# Sets `levels` to the instruction sets to build, and flags_<level> to the flags of each.
include(CheckCXXSourceCompiles)
include(CheckCXXSourceRuns)

set(flags_baseline "")
set(flags_avx2 -march=x86-64-v3)
set(flags_avx512 -march=x86-64-v4)

check_cxx_source_compiles("int main() { return __x86_64__ - 1; }" JUMPFILTER_X86_64)

if(NOT JUMPFILTER_X86_64)
  set(levels baseline)
elseif(JUMPFILTER_LEVELS STREQUAL "all")
  set(levels baseline avx2 avx512)
elseif(JUMPFILTER_LEVELS STREQUAL "native")
  set(levels baseline)
  foreach(feature avx2 avx512vl)
    check_cxx_source_runs("int main() { return !__builtin_cpu_supports(\"${feature}\"); }"
                          JUMPFILTER_CPU_${feature})
    if(JUMPFILTER_CPU_${feature})
      string(REPLACE "vl" "" levels ${feature})
    endif()
  endforeach()
else()
  set(levels ${JUMPFILTER_LEVELS})
endif()

foreach(level IN LISTS levels)
  if(NOT DEFINED flags_${level})
    message(FATAL_ERROR "JUMPFILTER_LEVELS has ${level}; use baseline, avx2 or avx512")
  endif()
endforeach()
