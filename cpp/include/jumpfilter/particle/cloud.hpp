// The particles: their states, weights and path integrals, and what can be done to one block.
#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "jumpfilter/observation/channel.hpp"
#include "jumpfilter/particle/genealogy.hpp"
#include "jumpfilter/particle/guide.hpp"
#include "jumpfilter/particle/proposals.hpp"
#include "jumpfilter/particle/resample.hpp"
#include "jumpfilter/signal/propagator.hpp"

namespace jumpfilter {

// One thread's tools.
struct alignas(64) Worker {
  Worker(const Signal& signal, int capacity, Monitor& monitor, int member)
      : member(member), workspace(capacity, monitor), propagator(signal, workspace) {
    arguments.names = &signal.names;
  }

  Propagator& guided(const Guide& guide, const Target& target) {
    if (!guided_) guided_.emplace(guide.signal, workspace);
    guided_->further_inputs = target.columns;
    return *guided_;
  }

  int member;  // of the team
  Workspace workspace;
  Propagator propagator;
  Arguments arguments;
  std::vector<Shared> row;

 private:
  std::optional<Propagator> guided_;
};

// The threads of one call, with their tools.
struct Workers {
  Workers(const Signal& signal, Blocks cut, Team& team) : team(team), blocks(cut.count()) {
    for (int member = 0; member < team.size(); ++member)
      workers_.emplace_back(signal, cut.size(0), team.monitor(), member);
  }

  template <class Action>
  void for_blocks(Action action) {
    // A lone thread goes back and forth, to begin with the blocks that are still in its cache.
    backwards_ = !backwards_ && team.size() == 1;
    team.for_each(blocks, [&](std::size_t b, int member) {
      action(backwards_ ? blocks - 1 - b : b, workers_[member]);
    });
  }

  Worker& leader() { return workers_.front(); }

  Team& team;
  const std::size_t blocks;

 private:
  bool backwards_ = true;
  std::deque<Worker> workers_;
};

// What each particle carries for one channel.
struct Track {
  Columns latest;        // the integrand at the present state
  Columns integrals;     // since the channel's previous row
  bool current = false;  // `latest` is up to date
  bool brief = false;    // `integrals` begin and end within this pass
  bool resets = false;   // as soon as the time moves on
  double elapsed = 0;    // the time that `integrals` cover; at 0 their contents mean nothing
};

// Components whose value the caller gives for each particle.
struct Preset {
  const double* values = nullptr;  // (particles, count), row-major
  int first = 0, count = 0;        // the components

  void write(Slice state, std::size_t first_particle, int n) const {
    for (int k = 0; k < count; ++k)
      for (int i = 0; i < n; ++i) state[first + k][i] = values[(first_particle + i) * count + k];
  }
};

class Cloud {
 public:
  // The state has room for `extra` components, which matter only while the particles are guided.
  Cloud(int dimension, int extra, const std::vector<Channel>& channels, Blocks blocks,
        const Key& key)
      : dimension(dimension),
        weights(blocks),
        state(dimension + extra, blocks.particles),
        proposals(blocks),
        resampler_(blocks),
        stream_(key, 0),
        spare_(dimension + extra, blocks.particles) {
    for (std::size_t b = 0; b < blocks.count(); ++b) {
      streams_.emplace_back(key, b + 1);
      side_streams_.emplace_back(key, blocks.count() + b + 1);
    }
    for (const Channel& channel : channels)
      tracks.push_back({Columns(channel.integrands(), blocks.particles),
                        Columns(channel.integrals(), blocks.particles)});
  }

  Slice slice(Columns& columns, std::size_t block) const {
    return {columns, weights.blocks.first(block)};
  }

  void start(std::size_t block, Worker& worker, double time, const Preset& preset) {
    preset.write(slice(state, block), weights.blocks.first(block), size(block));
    worker.propagator.start(slice(state, block), size(block), time, streams_[block]);
    weights.level(block);
  }

  void mark_jumped(std::size_t block, bool value) {
    if (jumped.count() > 0) std::fill_n(slice(jumped, block)[0], size(block), double(value));
  }

  // Jumps are proposed at no less than `least_rate`. Returns whether that changed the weights.
  bool move(std::size_t block, Worker& worker, Propagator& propagator, Window window,
            double least_rate) {
    Proposal proposal{least_rate,
                      weights.logs(block),
                      jumped.count() > 0 ? slice(jumped, block)[0] : nullptr,
                      {}};
    list_upcoming(block, worker.workspace.upcoming);
    propagator.move(slice(state, block), size(block), window, streams_[block], nullptr, &proposal);
    worker.workspace.upcoming.clear();
    for (int member : proposal.members) proposals.note(weights, block, member);
    return proposal.weighed;
  }

  void apply(std::size_t block, Propagator& propagator, const Function& function, double time) {
    propagator.apply(function, slice(state, block), size(block), time, streams_[block]);
  }

  const Column* evaluate(std::size_t block, Worker& worker, const Function& function,
                         const Shared& time) {
    return function(arguments(block, worker, time), size(block), side_streams_[block],
                    worker.workspace);
  }

  // The mean of a guide's function over a few particles, spread evenly among them all.
  double probe(Worker& worker, const Function& function, double time, const Target& target) {
    const std::size_t n = weights.blocks.particles;
    const int count = int(std::min<std::size_t>(group, n));
    for (int k = 0; k < dimension; ++k)
      for (int j = 0; j < count; ++j) spare_[k][j] = state[k][(2 * j + 1) * n / (2 * count)];
    const Shared now(time);
    Arguments& inputs = worker.arguments.start(now, spare_, dimension);
    for (const Shared& own : target.columns) inputs.add(own);
    const Column values = *function(inputs, count, side_streams_[0], worker.workspace);
    double sum = 0;
    for (int j = 0; j < count; ++j) sum += values[j];
    return sum / count;
  }

  void update_latest(std::size_t block, Worker& worker, const Channel& channel, Track& track,
                     double time) {
    const Shared now(time);
    const Column* values = evaluate(block, worker, *channel.integrand, now);
    for (int k = 0; k < channel.integrands(); ++k)
      copy(values[k], slice(track.latest, block)[k], size(block));
  }

  // Adds the step that ended at `time` to the integrals or the running weight, by the trapezoid
  // rule. With `restart` the integrals begin at this step.
  void integrate(std::size_t block, Worker& worker, const Channel& channel, Track& track,
                 double time, double duration, bool restart) {
    const Shared now(time), zero;
    const Column* values = evaluate(block, worker, *channel.integrand, now);
    const double half = channel.running ? -duration / 2 : duration / 2;
    for (int k = 0; k < channel.integrands(); ++k) {
      double* latest = slice(track.latest, block)[k];
      double* sums = channel.running ? weights.logs(block) : integrals(track, block, worker)[k];
      const auto add = [&](auto fresh, auto old) {
        for_many_packs(size(block), [=](auto i) {
          const Pack value = fresh(i);
          store(sums + i, old(i) + half * (load(latest + i) + value));
          store(latest + i, value);
        });
      };
      reading(values[k], [&](auto fresh) {
        reading(restart && !channel.running ? zero : Column{sums},
                [&](auto old) { add(fresh, old); });
      });
    }
  }

  // Multiplies the weights by the factor of one row. With `empty` the integrals count as zero.
  // With `idle` its draws are not used, and must not depend on where chunks of data are cut.
  void weigh(std::size_t block, Worker& worker, const Function& function, Track& track, double time,
             const double* row, int width, bool empty, bool idle = false) {
    const Shared now(time), zero;
    Arguments& inputs = arguments(block, worker, now);
    for (std::size_t k = 0; k < track.integrals.count(); ++k)
      inputs.add(empty ? zero : Column{integrals(track, block, worker)[k]});
    worker.row.resize(width);
    for (int k = 0; k < width; ++k) inputs.add(worker.row[k] = Shared(row[k]));
    const Column* results =
        function(inputs, size(block), (idle ? side_streams_ : streams_)[block], worker.workspace);
    weights.add(block, results[0]);
    if (function.outputs() > 1)
      worker.propagator.assign(results + 1, inputs, slice(state, block), size(block));
  }

  // Moves the log weight that the last component has gathered into the weights.
  void collect(std::size_t block) {
    double *logs = weights.logs(block), *gathered = slice(state, block)[state.count() - 1];
    for_packs(size(block), [=](int i) {
      const Pack value = load(gathered + i);
      store(logs + i,
            select(value > Signal::no_weight, load(logs + i) + value, broadcast(-infinity)));
      store(gathered + i, Pack{});
    });
  }

  // Over all blocks. Leaves the weights level but not yet settled. Returns the parents.
  const std::uint32_t* resample(Resampling scheme, Team& team) {
    const std::uint32_t* parents = resampler_(weights, scheme, stream_, team).data();
    if (genealogy) genealogy->descend(weights, parents);
    proposals.drop();
    const auto inherit = [&](Columns& columns, Columns& spare) {
      const std::size_t count = &columns == &state && !is_guided ? dimension : columns.count();
      team.for_each(weights.blocks.count(), [&](std::size_t b, int) {
        const std::uint32_t* own = parents + weights.blocks.first(b);
        for (std::size_t k = 0; k < count; ++k) {
          const double* from = columns[k];
          double* to = slice(spare, b)[k];
          for (int i = 0, n = size(b); i < n; ++i) to[i] = from[own[i]];
        }
        if (&columns == &state) weights.level(b);
      });
      std::swap(columns, spare);
    };
    inherit(state, spare_);
    if (jumped.count() > 0) {
      if (spare_flags_.count() == 0) spare_flags_ = Columns(1, weights.blocks.particles);
      inherit(jumped, spare_flags_);
    }
    for (Track& track : tracks) {
      // `latest` is cheaper to compute anew than to copy, which frees it to be the spare.
      track.current = false;
      if (track.elapsed > 0 && track.integrals.count() > 0) inherit(track.integrals, track.latest);
    }
    return parents;
  }

  // A particle, drawn by weight.
  std::uint32_t pick() {
    double left = stream_.uniform() * weights.total();
    std::size_t chosen = 0;
    for (std::size_t b = 0; b < weights.blocks.count(); ++b)
      for (int i = 0; i < size(b) && left > 0; ++i)
        if (const double weight = weights.scale(b) * weights.values(b)[i]; weight > 0)
          left -= weight, chosen = weights.blocks.first(b) + i;
    return std::uint32_t(chosen);
  }

  // With no bin open.
  void transfer(Archive& archive) {
    for (int k = 0; k < dimension; ++k) archive.numbers(state[k], weights.blocks.particles);
    if (jumped.count() > 0) archive.numbers(jumped[0], weights.blocks.particles);
    weights.transfer(archive);
    stream_.transfer(archive);
    for (auto* streams : {&streams_, &side_streams_})
      for (Stream& stream : *streams) stream.transfer(archive);
    proposals.transfer(archive, weights.blocks);
    if (genealogy) genealogy->transfer(archive);
  }

  int size(std::size_t block) const { return weights.blocks.size(block); }

  const int dimension;
  bool is_guided = false;
  Weights weights;
  Columns state;
  std::vector<Track> tracks;
  Columns
      jumped;  // none, or one that is 1 for the particles that have jumped since the last report
  std::optional<Genealogy> genealogy;
  Proposals proposals;

 private:
  // Brief ones all go to one block for each thread, which stays in cache.
  Slice integrals(Track& track, std::size_t block, const Worker& worker) {
    return slice(track.integrals, track.brief ? worker.member : block);
  }

  void list_upcoming(std::size_t block, std::vector<const double*>& list) {
    const auto add = [&](Columns& columns) {
      for (std::size_t k = 0; k < columns.count(); ++k) list.push_back(slice(columns, block)[k]);
    };
    add(state);
    for (Track& track : tracks) add(track.latest);
    list.push_back(weights.logs(block));
    list.push_back(weights.values(block));
  }

  Arguments& arguments(std::size_t block, Worker& worker, const Shared& time) {
    return worker.arguments.start(time, slice(state, block), dimension);
  }

  Resampler resampler_;
  Stream stream_;                     // for resampling
  std::vector<Stream> streams_;       // one for each block
  std::vector<Stream> side_streams_;  // for reports, so that asking for one changes nothing else
  Columns spare_, spare_flags_;
};

}  // namespace jumpfilter
