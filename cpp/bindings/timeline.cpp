#include "timeline.hpp"

#include "report.hpp"

namespace jumpfilter::bindings {
namespace {

// The times of record r are those from offsets[r] to offsets[r + 1].
void check_layout(py::ssize_t records, const Doubles& starts, const Doubles& ends,
                  const Indices& offsets, const Doubles& times) {
  const std::int64_t* first = offsets.data();
  if (starts.size() != records || ends.size() != records || offsets.size() != records + 1 ||
      first[0] != 0 || first[records] != times.size() ||
      !std::is_sorted(first, first + records + 1))
    throw py::value_error("the windows and offsets do not fit the records");
}

Times part(const Doubles& times, const Indices& offsets, std::size_t r) {
  return {times.data() + offsets.data()[r], std::size_t(offsets.data()[r + 1] - offsets.data()[r])};
}

Timelines make(const Doubles& starts, const Doubles& ends, const Indices& offsets,
               const Doubles& reports, const Doubles& breaks) {
  check_layout(starts.size(), starts, ends, offsets, reports);
  Timelines all{{}, std::size_t(reports.size()), {reports, breaks}};
  const double* last = breaks.data() + breaks.size();
  for (py::ssize_t r = 0; r < starts.size(); ++r) {
    const double* first = std::upper_bound(breaks.data(), last, starts.data()[r]);
    all.each.push_back({{},
                        part(reports, offsets, r),
                        {first, std::size_t(last - first)},
                        starts.data()[r],
                        ends.data()[r]});
  }
  return all;
}

void add_channel(Timelines& all, const Doubles& starts, const Doubles& ends, const Indices& offsets,
                 const Doubles& times, const Doubles& values) {
  check_layout(all.each.size(), starts, ends, offsets, times);
  if (values.ndim() != 2 || values.shape(0) != times.size())
    throw py::value_error("a record needs one row of values for each time");
  all.arrays.insert(all.arrays.end(), {times, values});
  const int width = int(values.shape(1));
  for (std::size_t r = 0; r < all.each.size(); ++r)
    all.each[r].records.push_back({starts.data()[r], ends.data()[r], part(times, offsets, r),
                                   values.data() + offsets.data()[r] * width, width});
}

void limit_steps(Timelines& all, const Indices& records, const Doubles& times,
                 const Doubles& steps) {
  if (times.size() != steps.size()) throw py::value_error("each time needs a step");
  all.arrays.insert(all.arrays.end(), {times, steps});
  const double* last = times.data() + times.size();
  for (py::ssize_t k = 0; k < records.size(); ++k) {
    Timeline& own = all.each.at(records.data()[k]);
    const double* first = std::upper_bound(times.data(), last, own.start);
    own.step_changes = {first, std::size_t(last - first)};
    own.max_steps = steps.data() + (first - times.data());
  }
}

}  // namespace

void bind_timeline(py::module_& module) {
  py::class_<SavedState>(module, "SavedState", py::module_local())
      .def(py::init<Doubles>(), "before"_a)
      .def_property_readonly(
          "after", [](const SavedState& self) { return to_array(std::vector(self.after)); });
  py::class_<Smoothing>(module, "Smoothing", py::module_local())
      .def(py::init<std::size_t, Key, bool>(), "paths"_a, "key"_a, "decodes"_a);
  py::class_<Timelines>(module, "Timelines", py::module_local())
      .def(py::init(&make), "starts"_a, "ends"_a, "offsets"_a, "reports"_a, "breaks"_a)
      .def("add_channel", &add_channel, "starts"_a, "ends"_a, "offsets"_a, "times"_a, "values"_a)
      .def("limit_steps", &limit_steps, "records"_a, "times"_a, "steps"_a);
}

}  // namespace jumpfilter::bindings
