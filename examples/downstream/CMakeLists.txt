# docs/cpp.md has the commands that build this.
cmake_minimum_required(VERSION 3.26)
project(downstream LANGUAGES CXX)

find_package(jumpfilter 0.1 CONFIG REQUIRED)

foreach(name cox channel epidemic)
  add_executable(${name} ${name}.cpp)
  target_link_libraries(${name} PRIVATE jumpfilter::core)
endforeach()
