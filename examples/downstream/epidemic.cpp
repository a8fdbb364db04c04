// Simulates and filters a small epidemic, in which three cases that meet may also be isolated.
#include <iostream>
#include <jumpfilter/api/reactions.hpp>

namespace jf = jumpfilter::api;

int main() {
  enum { S, I };
  const jf::Network network{{{{S, I}, {I, I}, 0.06}, {{I}, {}, 0.5}, {{I, I, I}, {}, 0.001}},
                            {28, 2}};

  const jf::Table counts = jf::simulate(network, {0, 2}, {20'000, /*seed=*/1, /*threads=*/2});
  double cases = 0;
  for (int row = 1; row < counts.rows(); row += 2) cases += counts(row, I) / 20'000;
  std::cout << "cases " << cases << '\n';

  const std::vector<double> reports{3, 8, 12, 10};
  const auto poisson = [&](const Eigen::VectorXd& x, std::size_t k) {
    return reports[k] * std::log(x[I]) - x[I] - std::log(std::tgamma(reports[k] + 1));
  };
  const jf::Estimates found = jf::filter(network, poisson, {0, 4, {1, 2, 3, 4}}, {4});
  std::cout << "loglik " << found.loglik << "\nsusceptible " << found.mean(0, S) << '\n';
}
