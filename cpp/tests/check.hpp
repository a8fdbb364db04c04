// The least that a test program needs: registration and a check that reports its line.
#pragma once

#include <stdexcept>
#include <string>
#include <vector>

struct Test {
  const char* name;
  void (*run)();
};

inline std::vector<Test> tests;

#define TEST(name)                                                         \
  static void name();                                                      \
  static const bool name##_known = (tests.push_back({#name, name}), true); \
  static void name()

#define CHECK(condition) \
  if (!(condition))      \
  throw std::logic_error(std::string(__FILE__ ":") + std::to_string(__LINE__) + ": " #condition)
