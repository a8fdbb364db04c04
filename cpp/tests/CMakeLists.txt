# One program for each instruction set, left in the build folder.
foreach(level IN LISTS levels)
  add_executable(test_core_${level} main.cpp test_resample.cpp test_filter.cpp)
  target_link_libraries(test_core_${level} PRIVATE jumpfilter_core)
  target_compile_options(test_core_${level} PRIVATE ${flags_${level}})
endforeach()
