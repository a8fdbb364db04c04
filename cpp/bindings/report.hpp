// A Report that writes into NumPy arrays.
#pragma once

#include "common.hpp"
#include "jumpfilter/run/report.hpp"

namespace jumpfilter::bindings {

struct OwnedReport : Report {
  py::dict arrays;

  OwnedReport(std::size_t rows, std::size_t dimension, std::vector<double> quantile_levels,
              FunctionPtr function, std::size_t intensities, std::size_t draw_count) {
    levels = std::move(quantile_levels);
    expected = std::move(function);
    const auto field = [&](const char* name, std::size_t width) {
      Doubles array({rows, width});
      arrays[name] = array;
      return Field{array.mutable_data(), width};
    };
    loglik = field("loglik", 1);
    mean = field("mean", dimension);
    cov = field("cov", dimension * dimension);
    quantiles = field("quantiles", levels.size() * dimension);
    expect = field("expect", expected ? expected->outputs() : 0);
    intensity = field("intensity", intensities);
    ess = field("ess", 1);
    draws = field("draws", draw_count * dimension);
  }
};

}  // namespace jumpfilter::bindings
