# A program for each instruction set and for each sanitizer, left in the build folder.
function(add_tests name)
  add_executable(test_core_${name} main.cpp test_simd.cpp test_random.cpp test_resample.cpp
                 test_filter.cpp)
  set_target_properties(test_core_${name} PROPERTIES UNITY_BUILD ON)
  target_link_libraries(test_core_${name} PRIVATE jumpfilter_core)
  target_compile_options(test_core_${name} PRIVATE ${ARGN})
endfunction()

foreach(level IN LISTS levels)
  add_tests(${level} ${flags_${level}})
endforeach()

foreach(checks address,undefined thread)
  string(REGEX MATCH "[a-z]+" name ${checks})
  add_tests(${name} -O1 -fsanitize=${checks} -fno-sanitize-recover=all)
  target_link_options(test_core_${name} PRIVATE -fsanitize=${checks})
endforeach()
