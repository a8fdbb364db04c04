#include "jumpfilter/particle/filter.hpp"
#include "report.hpp"
#include "timeline.hpp"

namespace jumpfilter::bindings {
namespace {

using Part = std::shared_ptr<Function>;

Resampling scheme_named(const std::string& name) {
  if (name == "systematic") return Resampling::systematic;
  if (name == "stratified") return Resampling::stratified;
  if (name == "residual") return Resampling::residual;
  if (name == "multinomial") return Resampling::multinomial;
  throw py::value_error("no resampling scheme " + name);
}

// `parameters` is (particles, count), or none unless they differ by particle.
struct ParticleModel {
  Signal signal;
  std::vector<Channel> channels;
  std::optional<Doubles> parameters;
  int first_parameter;  // among the components
  std::optional<Guide> guide;
};

// What is wanted at each report, besides the moments.
struct ParticleOutputs {
  std::vector<double> levels;
  Part expected;
  std::size_t states, draws;
  ParticleView view;
};

// One thread's filter, which is made anew for each record.
struct RecordFilter {
  RecordFilter(int threads, bool, Monitor& monitor) : team(threads, monitor) {}

  void advance(const Timeline& timeline, const Report& report, const Progress& progress) {
    filter->advance(timeline, report, team, progress);
    time = timeline.end;
  }
  void transfer(Archive& archive) { filter->transfer(archive, time); }
  double loglik() const { return filter->loglik(); }
  const std::vector<Impossible>& impossible() const { return filter->diagnostics().impossible; }

  Team team;
  std::optional<ParticleFilter> filter;
  double time = 0;
};

OwnedReport make_report(const ParticleModel& model, const ParticleSettings& settings,
                        const ParticleOutputs& outputs, std::size_t rows) {
  const Signal& signal = model.signal;
  const std::size_t d = signal.dimension() - signal.hidden;
  std::size_t intensities = 0;
  for (const Channel& channel : model.channels)
    if (channel.has_intensity) intensities += channel.integrands();
  OwnedReport report(rows);
  report.levels = outputs.levels;
  report.expected = outputs.expected;
  report.mean = report.field("mean", d);
  report.cov = report.field("cov", d * d);
  report.quantiles = report.field("quantiles", report.levels.size() * d);
  report.expect = report.field("expect", outputs.expected ? outputs.expected->outputs() : 0);
  report.intensity = report.field("intensity", intensities);
  report.probs = report.field("probs", outputs.states);
  report.ess = report.field("ess", 1);
  report.draws = report.field("draws", outputs.draws * signal.dimension());
  if (settings.follows_jumps) report.jump_prob = report.field("jump_prob", 1);
  if (settings.follows_errors)
    report.mean_error =
        report.field("mean_error", outputs.view.value ? outputs.view.value->outputs() : d);
  return report;
}

void check_rows(const std::optional<Doubles>& array, std::size_t rows, int most_columns) {
  if (array && !(array->ndim() == 2 && std::size_t(array->shape(0)) == rows &&
                 array->shape(1) <= most_columns))
    throw py::value_error("an array needs a row for each particle");
}

// Record r has the step steps[r], and the key with r added to its last word.
// With `states`, each record's particles start from its rows. The threads share the records if
// `across_records`, and else the particles of each. Returns the outcome, and the diagnostics of
// each record.
py::tuple filter_particles(const ParticleModel& model, const ParticleSettings& settings,
                           const ParticleOutputs& outputs, const Timelines& timelines,
                           const std::vector<double>& steps, const Key& key,
                           const std::optional<Doubles>& states, SavedState* saved, int threads,
                           bool across_records, py::object progress) {
  const int components = model.signal.dimension();
  check_rows(model.parameters, settings.particles, components - model.first_parameter);
  check_rows(states, settings.particles * timelines.each.size(), components);
  if (states && states->shape(1) != components) throw py::value_error("too few components");
  const OwnedReport report = make_report(model, settings, outputs, timelines.reports);
  std::vector<std::pair<double, ParticleDiagnostics>> found(timelines.each.size());
  const auto begin = [&](RecordFilter& one, std::size_t r) {
    ParticleSettings own = settings;
    own.max_step = steps.at(r);
    ParticleFilter& filter =
        one.filter.emplace(model.signal, model.channels, own, Key{key[0], key[1], key[2] + r},
                           outputs.view, model.guide ? &*model.guide : nullptr);
    if (const auto& given = model.parameters)
      filter.parameters = {given->data(), model.first_parameter, int(given->shape(1))};
    one.time = timelines.each[r].start;
    if (states) filter.start_from(states->data() + r * settings.particles * components, one.time);
    SavedState::resume(saved, one);
  };
  const auto end = [&](RecordFilter& one, std::size_t r, const Report&) {
    SavedState::keep(saved, one);
    found[r] = {one.filter->loglik_error(), one.filter->diagnostics()};
  };
  const py::tuple outcome =
      run_records(report, across_records ? threads : 1, progress, [&](Team& team) {
        return filter_records<RecordFilter>(across_records ? 1 : threads,
                                            settings.reset_on_impossible, timelines.each, report,
                                            team, begin, end);
      });
  py::list diagnostics;
  for (const auto& [error, own] : found)
    diagnostics.append(py::make_tuple(error, own.lowest_ess, own.lowest_ess_time,
                                      own.coalescence_time, own.cut_short, own.resamplings));
  return py::make_tuple(outcome, diagnostics);
}

}  // namespace

void bind_particle(py::module_& module) {
  module.attr("BLOCK_SIZE") = default_block_size;
  py::class_<Channel>(module, "Channel", py::module_local())
      .def(py::init([](Part integrand, bool running, bool has_intensity, bool reads_time,
                       Part factor, Part restart, Part reset) {
             return Channel{integrand, running, has_intensity, reads_time, factor, restart, reset};
           }),
           "integrand"_a, "running"_a, "has_intensity"_a, "reads_time"_a, "factor"_a.none(false),
           "restart"_a, "reset"_a);

  py::class_<Guide>(module, "Guide", py::module_local())
      .def(py::init([](Part initial, Part flow, Part last_flow, Part wait, Part jump, Part begin,
                       Part gain, Part first_gain, std::vector<int> channels, Names names) {
             Signal signal;
             signal.initial = initial, signal.flow = std::make_shared<GuidedFlow>(flow, last_flow),
             signal.rate = wait, signal.jump = jump;
             signal.names = std::move(names), signal.schedules_jumps = true;
             return Guide{signal, begin, gain, first_gain, std::move(channels)};
           }),
           "initial"_a.none(false), "flow"_a.none(false), "last_flow"_a.none(false), "wait"_a,
           "jump"_a, "begin"_a.none(false), "gain"_a.none(false), "first_gain"_a, "channels"_a,
           "names"_a);

  py::enum_<ParticleView::Aim>(module, "Aim", py::module_local())
      .value("filter", ParticleView::Aim::filter)
      .value("smooth", ParticleView::Aim::smooth)
      .value("path", ParticleView::Aim::path);

  py::class_<ParticleSettings>(module, "ParticleSettings", py::module_local())
      .def(py::init([](std::size_t n, int block_size, const std::string& resampling,
                       double threshold, bool reset, bool jumps, bool errors) {
             check_block_size(block_size);
             return ParticleSettings{n,         block_size, scheme_named(resampling),
                                     threshold, infinity,   reset,
                                     jumps,     errors};
           }),
           "n"_a, "block_size"_a, "resampling"_a, "threshold"_a, "reset"_a, "jumps"_a, "errors"_a);

  py::class_<ParticleOutputs>(module, "ParticleOutputs", py::module_local())
      .def(py::init([](std::vector<double> levels, Part expected, std::size_t states,
                       std::size_t draws, int category, Part value, Part draw,
                       ParticleView::Aim aim) {
             return ParticleOutputs{
                 std::move(levels), expected, states, draws, {category, value, draw, aim}};
           }),
           "levels"_a, "expected"_a, "states"_a, "draws"_a, "category"_a, "value"_a, "draw"_a,
           "aim"_a);

  py::class_<ParticleModel>(module, "ParticleModel", py::module_local())
      .def(py::init<Signal, std::vector<Channel>, std::optional<Doubles>, int,
                    std::optional<Guide>>(),
           "signal"_a, "channels"_a, "parameters"_a, "first_parameter"_a, "guide"_a)
      .def("filter", &filter_particles, "settings"_a, "outputs"_a, "timelines"_a, "steps"_a,
           "key"_a, "states"_a, "saved"_a, "threads"_a, "across_records"_a, "progress"_a);
}

}  // namespace jumpfilter::bindings
