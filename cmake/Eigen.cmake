# Sets eigen_dir and eigen_version.
set(eigen_dir "${JUMPFILTER_EIGEN_DIR}")
if(NOT eigen_dir)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
      "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file(''))"
    OUTPUT_VARIABLE site_packages OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  file(TO_CMAKE_PATH "${site_packages}/cmeel.prefix/include/eigen3" eigen_dir)
endif()
if(NOT EXISTS "${eigen_dir}/Eigen/Core")
  message(FATAL_ERROR
    "No Eigen in ${eigen_dir}: install cmeel-eigen, or set JUMPFILTER_EIGEN_DIR to Eigen's folder")
endif()

if(EXISTS "${eigen_dir}/Eigen/Version")
  file(STRINGS "${eigen_dir}/Eigen/Version" parts REGEX "define EIGEN_(MAJOR|MINOR|PATCH)_VERSION")
else()
  file(STRINGS "${eigen_dir}/Eigen/src/Core/util/Macros.h" parts
       REGEX "define EIGEN_(WORLD|MAJOR|MINOR)_VERSION")
endif()
string(REGEX MATCHALL "[0-9]+" parts "${parts}")
list(JOIN parts "." eigen_version)
if(eigen_version VERSION_LESS 3.4)
  message(FATAL_ERROR "Eigen ${eigen_version} in ${eigen_dir} is too old: 3.4 or later is needed")
endif()
