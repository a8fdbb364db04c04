cmake_minimum_required(VERSION 3.26)
project(jumpfilter LANGUAGES CXX)

set(JUMPFILTER_LEVELS "all" CACHE STRING
    "Instruction sets to build: all, usable (on this CPU), native (the best of those), or a list")
set(JUMPFILTER_EIGEN_DIR "" CACHE PATH
    "A folder that holds Eigen/Core, version 3.4 or 5; by default the pinned build requirement")
set(JUMPFILTER_SANITIZE "" CACHE STRING "What to pass to -fsanitize=, if anything")
option(JUMPFILTER_TESTS "Build the C++ tests" OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)
include(cmake/Eigen.cmake)
include(cmake/Levels.cmake)
include(cmake/Package.cmake)

add_library(jumpfilter_core INTERFACE)
target_include_directories(jumpfilter_core INTERFACE cpp/include)
target_include_directories(jumpfilter_core SYSTEM INTERFACE "${eigen_dir}")
target_compile_features(jumpfilter_core INTERFACE cxx_std_17)
target_compile_options(jumpfilter_core INTERFACE -fno-math-errno -ffp-contract=fast)
target_link_libraries(jumpfilter_core INTERFACE Threads::Threads)
# GCC 12 takes the undefined lanes in its own AVX-512 intrinsics for uninitialised variables.
add_compile_options(-Wall -Wextra $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
if(JUMPFILTER_SANITIZE)
  # At -O1 it is sure of that, and so warns under another name.
  add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-uninitialized>)
  target_compile_options(jumpfilter_core INTERFACE
    -O1 -g1 -fsanitize=${JUMPFILTER_SANITIZE} -fno-sanitize-recover=all)
  target_link_options(jumpfilter_core INTERFACE -fsanitize=${JUMPFILTER_SANITIZE})
endif()
# If libc++ brings LLVM's unwinder in ahead of GCC's, the two get mixed, and any other module that
# throws an exception then crashes.
if(CMAKE_CXX_COMPILER_ID STREQUAL "Clang" AND CMAKE_SYSTEM_NAME STREQUAL "Linux")
  include(CheckLinkerFlag)
  set(unwinder "LINKER:--push-state,--no-as-needed,-lgcc_s,--pop-state")
  check_linker_flag(CXX ${unwinder} JUMPFILTER_HAS_LIBGCC)
  if(JUMPFILTER_HAS_LIBGCC)
    add_link_options(${unwinder})
  endif()
endif()
if(JUMPFILTER_TESTS)
  add_subdirectory(cpp/tests)
endif()

Python_add_library(_cpu MODULE WITH_SOABI cpp/bindings/cpu.cpp)
install(TARGETS _cpu DESTINATION jumpfilter)

# Each level is a module of its own: in a shared one the linker would keep a single copy of each
# inline function, and that copy might use instructions that the CPU lacks.
set(exact chain dead_time kalman projection extended density)
set(subjects ${exact} module formula timeline signal particle grid history)
list(TRANSFORM subjects REPLACE "(.+)" "cpp/bindings/\\1.cpp" OUTPUT_VARIABLE sources)
# Half of a file's compile time goes to pybind11 and Eigen, so a build from scratch joins the files
# in two groups. Apart, less is rebuilt after an edit.
option(JUMPFILTER_UNITY "Compile each module in two parts" ON)
set_source_files_properties(${sources} PROPERTIES UNITY_GROUP sampling)
list(TRANSFORM exact REPLACE "(.+)" "cpp/bindings/\\1.cpp")
set_source_files_properties(${exact} PROPERTIES UNITY_GROUP exact)
foreach(level IN LISTS levels)
  set(module _core_${level})
  # NO_EXTRAS leaves out link-time optimisation, which would make every rebuild a full one.
  pybind11_add_module(${module} NO_EXTRAS ${sources})
  set_target_properties(${module} PROPERTIES UNITY_BUILD ${JUMPFILTER_UNITY} UNITY_BUILD_MODE GROUP)
  target_link_libraries(${module} PRIVATE jumpfilter_core)
  target_compile_options(${module} PRIVATE ${flags_${level}})
  target_compile_definitions(${module} PRIVATE
    JUMPFILTER_MODULE=${module}
    JUMPFILTER_EIGEN="${eigen_version}"
    JUMPFILTER_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
  install(TARGETS ${module} DESTINATION jumpfilter)
endforeach()
