# Installs what C++ projects build against, and the data of `jumpfilter demo`.
include(CMakePackageConfigHelpers)

install(DIRECTORY cpp/include/ "${eigen_dir}/Eigen" DESTINATION jumpfilter/include)
install(FILES NOTICE DESTINATION jumpfilter/include)

write_basic_package_version_file(jumpfilterConfigVersion.cmake
  VERSION "${SKBUILD_PROJECT_VERSION}" COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(FILES cmake/jumpfilterConfig.cmake "${PROJECT_BINARY_DIR}/jumpfilterConfigVersion.cmake"
        DESTINATION jumpfilter/cmake)

install(FILES examples/data/coal.csv DESTINATION jumpfilter/share)
