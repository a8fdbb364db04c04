#include "jumpfilter/particle/filter.hpp"
#include "report.hpp"
#include "timeline.hpp"

namespace jumpfilter::bindings {
namespace {

Resampling scheme_named(const std::string& name) {
  if (name == "systematic") return Resampling::systematic;
  if (name == "stratified") return Resampling::stratified;
  if (name == "residual") return Resampling::residual;
  if (name == "multinomial") return Resampling::multinomial;
  throw py::value_error("no resampling scheme " + name);
}

py::dict advance(ParticleFilter& filter, const Timelines& timelines, std::vector<double> levels,
                 std::shared_ptr<Function> expected, std::size_t states, std::size_t draws,
                 int threads, py::object progress) {
  const Timeline& timeline = timelines.each.at(0);
  const std::size_t d = filter.dimension();
  OwnedReport report(timeline.reports.size);
  report.levels = std::move(levels);
  report.expected = expected;
  report.mean = report.field("mean", d);
  report.cov = report.field("cov", d * d);
  report.quantiles = report.field("quantiles", report.levels.size() * d);
  report.expect = report.field("expect", expected ? expected->outputs() : 0);
  report.intensity = report.field("intensity", filter.intensities());
  report.probs = report.field("probs", states);
  report.ess = report.field("ess", 1);
  report.draws = report.field("draws", draws * filter.components());
  if (filter.settings().follows_jumps) report.jump_prob = report.field("jump_prob", 1);
  if (filter.settings().follows_errors)
    report.mean_error = report.field("mean_error", filter.values());
  Monitor monitor(watcher(progress));
  {
    const py::gil_scoped_release released;
    Team team(threads, monitor);
    filter.advance(timeline, report, team);
  }
  return report.arrays;
}

}  // namespace

void bind_particle(py::module_& module) {
  py::class_<Channel>(module, "Channel", py::module_local())
      .def(py::init([](std::shared_ptr<Function> integrand, bool running, bool has_intensity,
                       bool reads_time, std::shared_ptr<Function> factor,
                       std::shared_ptr<Function> restart) {
             return Channel{integrand, running, has_intensity, reads_time, factor, restart};
           }),
           "integrand"_a, "running"_a, "has_intensity"_a, "reads_time"_a, "factor"_a.none(false),
           "restart"_a);

  py::class_<ParticleFilter>(module, "ParticleFilter", py::module_local())
      .def(py::init([](const Signal& signal, std::vector<Channel> channels, std::size_t n,
                       int block_size, const std::string& resampling, double threshold,
                       double max_step, bool reset, bool jumps, bool errors, const Key& key,
                       int category, std::shared_ptr<Function> value,
                       std::shared_ptr<Function> draw, int aim) {
             check_block_size(block_size);
             const ParticleSettings settings{n,         block_size, scheme_named(resampling),
                                             threshold, max_step,   reset,
                                             jumps,     errors};
             return std::make_unique<ParticleFilter>(
                 signal, std::move(channels), settings, key,
                 ParticleView{category, value, draw, ParticleView::Aim(aim)});
           }),
           "signal"_a, "channels"_a, "n"_a, "block_size"_a, "resampling"_a, "threshold"_a,
           "max_step"_a, "reset"_a, "jumps"_a, "errors"_a, "key"_a, "category"_a, "value"_a,
           "draw"_a, "aim"_a)
      .def(
          "load",
          [](ParticleFilter& self, const Doubles& state, double time) {
            load(state, [&](Archive& from) { self.transfer(from, time); });
          },
          "state"_a, "time"_a)
      .def(
          "save",
          [](ParticleFilter& self, double time) {
            return to_array(save([&](Archive& to) { self.transfer(to, time); }));
          },
          "time"_a)
      .def(
          "sample",
          [](const ParticleFilter& self, std::size_t count) {
            Doubles states({count, std::size_t(self.components())});
            self.sample(count, states.mutable_data());
            return states;
          },
          "count"_a)
      .def_property_readonly("cut_short",
                             [](const ParticleFilter& self) { return self.health().cut_short; })
      .def("advance", &advance, "timeline"_a, "levels"_a, "expected"_a, "states"_a, "draws"_a,
           "threads"_a, "progress"_a)
      .def_property_readonly("loglik", &ParticleFilter::loglik)
      .def_property_readonly("loglik_error", &ParticleFilter::loglik_error)
      .def_property_readonly(
          "impossible",
          [](const ParticleFilter& self) { return to_list(self.health().impossible); })
      .def_property_readonly("resamplings",
                             [](const ParticleFilter& self) { return self.health().resamplings; })
      .def_property_readonly("lowest_ess", [](const ParticleFilter& self) {
        return py::make_tuple(self.health().lowest_ess, self.health().lowest_ess_time);
      });
}

}  // namespace jumpfilter::bindings
