// The particles: their states, weights and path integrals, and what can be done to one block.
#pragma once

#include <optional>
#include <vector>

#include "jumpfilter/observation/channel.hpp"
#include "jumpfilter/particle/genealogy.hpp"
#include "jumpfilter/particle/proposals.hpp"
#include "jumpfilter/particle/resample.hpp"
#include "jumpfilter/signal/mover.hpp"

namespace jumpfilter {

// One thread's tools.
struct alignas(64) Worker {
  Worker(const Signal& signal, int capacity, Monitor& monitor, int member)
      : member(member), workspace(capacity, monitor), mover(signal, workspace) {}

  int member;  // of the team
  Workspace workspace;
  Mover mover;
  Arguments arguments;
  std::vector<Shared> row;
};

// What each particle carries for one channel.
struct Track {
  Columns latest;        // the integrand at the present state
  Columns integrals;     // since the channel's previous row
  bool current = false;  // `latest` is up to date
  bool brief = false;    // `integrals` begin and end within this pass
  double elapsed = 0;    // the time that `integrals` cover; at 0 their contents mean nothing
};

class Cloud {
 public:
  Cloud(int dimension, const std::vector<Channel>& channels, Blocks blocks, const Key& key)
      : weights(blocks),
        state(dimension, blocks.particles),
        proposals(blocks),
        resampler_(blocks),
        stream_(key, 0),
        spare_(dimension, blocks.particles) {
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

  void start(std::size_t block, Worker& worker, double time) {
    worker.mover.start(slice(state, block), size(block), time, streams_[block]);
    weights.level(block);
  }

  void mark_jumped(std::size_t block, bool value) {
    if (jumped.count() > 0) std::fill_n(slice(jumped, block)[0], size(block), double(value));
  }

  // Jumps are proposed at no less than `least_rate`. Returns whether that changed the weights.
  bool move(std::size_t block, Worker& worker, double time, double duration, double least_rate) {
    Proposal proposal{least_rate,
                      weights.logs(block),
                      jumped.count() > 0 ? slice(jumped, block)[0] : nullptr,
                      {}};
    worker.mover.move(slice(state, block), size(block), Shared(time), Shared(duration),
                      streams_[block], nullptr, &proposal);
    for (int member : proposal.members) proposals.note(weights, block, member);
    return proposal.weighed;
  }

  const Column* evaluate(std::size_t block, Worker& worker, const Function& function,
                         const Shared& time) {
    return function(arguments(block, worker, time), size(block), side_streams_[block],
                    worker.workspace);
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
      const Column fresh = values[k], old = restart && !channel.running ? zero : Column{sums};
      for_packs(size(block), [=](int i) {
        const Pack value = fresh.pack(i);
        store(sums + i, old.pack(i) + half * (load(latest + i) + value));
        store(latest + i, value);
      });
    }
  }

  // Multiplies the weights by the factor of one row. With `empty` the integrals count as zero.
  void weigh(std::size_t block, Worker& worker, const Function& function, Track& track, double time,
             const double* row, int width, bool empty) {
    const Shared now(time), zero;
    Arguments& inputs = arguments(block, worker, now);
    for (std::size_t k = 0; k < track.integrals.count(); ++k)
      inputs.add(empty ? zero : Column{integrals(track, block, worker)[k]});
    worker.row.resize(width);
    for (int k = 0; k < width; ++k) inputs.add(worker.row[k] = Shared(row[k]));
    const Column* results = function(inputs, size(block), streams_[block], worker.workspace);
    double* logs = weights.logs(block);
    const Column factor = results[0];
    for_packs(size(block), [=](int i) { store(logs + i, load(logs + i) + factor.pack(i)); });
    if (function.outputs() > 1)
      worker.mover.assign(results + 1, inputs, slice(state, block), size(block));
  }

  // Moves the log weight that a guided signal has gathered into the weights.
  void collect(std::size_t block) {
    double *logs = weights.logs(block), *gathered = slice(state, block)[state.count() - 1];
    for_packs(size(block), [=](int i) {
      const Pack value = load(gathered + i);
      store(logs + i,
            select(value > Signal::no_weight, load(logs + i) + value, broadcast(-infinity)));
      store(gathered + i, Pack{});
    });
  }

  // Over all blocks. Leaves the weights level but not yet settled.
  void resample(Resampling scheme, Team& team) {
    const std::uint32_t* parents = resampler_(weights, scheme, stream_, team).data();
    if (genealogy) genealogy->descend(weights, parents);
    proposals.drop();
    const auto inherit = [&](Columns& columns, Columns& spare) {
      team.for_each(weights.blocks.count(), [&](std::size_t b, int) {
        const std::uint32_t* own = parents + weights.blocks.first(b);
        for (std::size_t k = 0; k < columns.count(); ++k) {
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
  }

  int size(std::size_t block) const { return weights.blocks.size(block); }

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

  Arguments& arguments(std::size_t block, Worker& worker, const Shared& time) {
    return worker.arguments.start(time, slice(state, block), int(state.count()));
  }

  Resampler resampler_;
  Stream stream_;                     // for resampling
  std::vector<Stream> streams_;       // one for each block
  std::vector<Stream> side_streams_;  // for reports, so that asking for one changes nothing else
  Columns spare_, spare_flags_;
};

}  // namespace jumpfilter
