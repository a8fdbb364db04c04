// Runs a filter over many independent records, across threads.
#pragma once

#include <optional>

#include "jumpfilter/observation/timeline.hpp"
#include "jumpfilter/run/report.hpp"
#include "jumpfilter/run/team.hpp"

namespace jumpfilter {

struct Outcome {
  double loglik = 0;
  std::vector<Impossible> impossible;
};

// Each thread makes one Filter(model, reset, monitor) and calls begin(filter, index) before each of
// its records, and end(filter, index, the record's report) after it. The reports of the timelines
// follow one another in `report`.
template <class Filter, class Model, class Begin, class End>
std::vector<Outcome> filter_records(const Model& model, bool reset,
                                    const std::vector<Timeline>& timelines, const Report& report,
                                    Team& team, Begin begin, End end) {
  std::vector<std::size_t> first_rows{0};
  for (const Timeline& timeline : timelines)
    first_rows.push_back(first_rows.back() + timeline.reports.size);
  std::vector<std::unique_ptr<Filter>> filters(team.size());
  std::vector<Outcome> outcomes(timelines.size());
  std::atomic<std::size_t> finished{0};
  const Progress progress = [&](double fraction) {
    team.monitor().set_progress((double(finished) + fraction) / double(timelines.size()));
  };
  team.for_each(timelines.size(), [&](std::size_t index, int member) {
    auto& filter = filters[member];
    if (!filter) filter = std::make_unique<Filter>(model, reset, team.monitor());
    begin(*filter, index);
    const Report own = report.from(first_rows[index]);
    filter->advance(timelines[index], own, progress);
    if (reset || filter->impossible().empty()) end(*filter, index, own);
    outcomes[index] = {filter->loglik(), filter->impossible()};
    if (++finished % 64 == 0) progress(0), team.monitor().poll();
  });
  return outcomes;
}

}  // namespace jumpfilter
