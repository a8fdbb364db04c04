#include <cstdio>

#include "check.hpp"

int main() {
  std::size_t failed = 0;
  for (const Test& test : tests) {
    try {
      test.run();
    } catch (const std::exception& error) {
      std::printf("%s: %s\n", test.name, error.what());
      ++failed;
    }
  }
  std::printf("%zu passed, %zu failed\n", tests.size() - failed, failed);
  return failed > 0 || tests.empty();
}
