// The noise-free filter of an ion channel with one shut state and two open ones.
#include <iostream>
#include <jumpfilter/api/noise_free.hpp>

namespace jf = jumpfilter::api;

int main() {
  const jf::Chain chain{
      Eigen::MatrixXd{{0, 2, 1}, {1, 0, 0}, {3, 0, 0}}, Eigen::Vector3d(1, 0, 0), {0, 1, 1}};
  const jf::Probabilities found = jf::filter(chain, {{0.4, 1.5, 0.2}, {0, 1, 0}}, {1.4});
  std::cout.precision(12);
  std::cout << "loglik " << found.loglik << "\nprobability " << found.probs(0, 1) << '\n';
}
