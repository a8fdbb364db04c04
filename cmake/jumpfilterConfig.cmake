# Defines jumpfilter::core: the headers, with the Eigen that they were built against. To use an
# Eigen of your own, 3.4 or later, define Eigen3::Eigen first.
include(CMakeFindDependencyMacro)
find_dependency(Threads)

if(NOT TARGET jumpfilter::core)
  get_filename_component(_jumpfilter_include "${CMAKE_CURRENT_LIST_DIR}/../include" ABSOLUTE)
  add_library(jumpfilter::core INTERFACE IMPORTED)
  if(TARGET Eigen3::Eigen)
    target_link_libraries(jumpfilter::core INTERFACE Eigen3::Eigen)
    target_include_directories(jumpfilter::core INTERFACE
      "$<TARGET_PROPERTY:Eigen3::Eigen,INTERFACE_INCLUDE_DIRECTORIES>")
  endif()
  target_include_directories(jumpfilter::core INTERFACE "${_jumpfilter_include}")
  target_compile_features(jumpfilter::core INTERFACE cxx_std_17)
  target_link_libraries(jumpfilter::core INTERFACE Threads::Threads)
  unset(_jumpfilter_include)
endif()
