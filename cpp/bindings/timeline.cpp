#include "timeline.hpp"

namespace jumpfilter::bindings {

void bind_timeline(py::module_& module) {
  py::class_<OwnedTimeline>(module, "Timeline", py::module_local())
      .def(py::init([](double start, double end, const Doubles& reports, const Doubles& breaks) {
             OwnedTimeline timeline;
             timeline.start = start;
             timeline.end = end;
             timeline.reports = timeline.keep(reports);
             timeline.breaks = timeline.keep(breaks);
             return timeline;
           }),
           "start"_a, "end"_a, "reports"_a, "breaks"_a)
      .def(
          "add_record",
          [](OwnedTimeline& self, double start, double end, const Doubles& times,
             const Doubles& values) {
            if (values.ndim() != 2 || values.shape(0) != times.size())
              throw py::value_error("a record needs one row of values for each time");
            self.records.push_back(
                {start, end, self.keep(times), self.keep(values).data, int(values.shape(1))});
          },
          "start"_a, "end"_a, "times"_a, "values"_a);
}

}  // namespace jumpfilter::bindings
