// How one thread runs a program, given which of its inputs are shared. A step on constants and
// parameters alone is done once for all batches. One on shared values is done once for a batch, and
// not again for the next if they are the same. The other steps all run on one strip of members
// after another, which keeps them in cache.
// Consecutive steps of arithmetic form a chain for the machine in tile.hpp.
#pragma once

#include "jumpfilter/formula/code.hpp"
#include "jumpfilter/formula/function.hpp"

namespace jumpfilter {

class Plan final : public Memo {
 public:
  // `parameters` has the value of each of the code's, in its order.
  Plan(const Code& code, const std::vector<Shared>& parameters, const Arguments& arguments)
      : code_(code),
        values_(code.values + code.outputs.size()),
        bits_(code.inputs),
        is_local_(code.values),
        written_to_(code.values),
        locals_(1, std::size_t(code.registers) * tile::size) {
    for (int k : code.read) values_[k].shared = arguments[k].shared;
    std::vector<char> is_fixed(code.values);
    const auto fix = [&](int name, const Shared& value) {
      values_[name] = value;
      is_fixed[name] = true;
    };
    for (const auto& constant : code.constants) fix(constant.name, constant.value);
    for (std::size_t k = 0; k < parameters.size(); ++k) fix(code.parameters[k].name, parameters[k]);
    // Long strips save overhead, as long as the state and the draws stay in cache. The checks must
    // not count, as the strips decide the order of the draws.
    const auto is_whole = [](const Code::Step& step) { return !step.is_tiled(); };
    const auto columns =
        code.inputs + std::count_if(code.steps.begin(), code.steps.end(), is_whole);
    while (strip_ > 256 && strip_ * columns > 8192) strip_ /= 2;
    std::vector<int> steps[3], shared_values;
    for (std::size_t index = 0; index < code.steps.size(); ++index) {
      const Code::Step& step = code.steps[index];
      if (step.target >= 0 && arguments[step.target].shared)
        throw std::invalid_argument("a shared state cannot be overwritten");
      bool shared = step.target < 0 && !(step.operation && step.operation->random);
      bool fixed = shared;
      for (int operand : step.operands)
        shared &= values_[operand].shared, fixed &= is_fixed[operand] != 0;
      if (!shared && step.routine && step.routine->needs_large_batches()) strip_ = 1 << 30;
      steps[shared + fixed].push_back(int(index));
      for (int name = step.result; name < step.result + step.results; ++name) {
        values_[name].shared = shared, is_fixed[name] = fixed;
        if (shared) shared_values.push_back(name);
      }
    }
    results_.resize(shared_values.size());
    for (std::size_t k = 0; k < results_.size(); ++k) values_[shared_values[k]] = results_[k];
    fixed_ = lay_out(steps[2], true);
    once_ = lay_out(steps[1], true);
    each_ = lay_out(steps[0], false);
    if (steps[1].size() < fewest_to_remember) return;
    std::vector<char> is_read(code.values);
    for (int index : steps[0])
      for (int name : code.steps[index].operands) is_read[name] = true;
    for (int name : shared_values)
      if (!is_fixed[name] && (is_read[name] || code.is_output(name))) handed_on_.push_back(name);
    remembers_ = true;
  }

  bool fits(const Arguments& arguments) const {
    for (int k : code_.read)
      if (values_[k].shared != arguments[k].shared) return false;
    return true;
  }

  // Throws tile::Violation if a check fails.
  const Column* operator()(const Arguments& arguments, int n, Stream& stream,
                           Workspace& workspace) {
    Column* values = values_.data();
    for (int k = 0; k < code_.inputs; ++k) values[k] = arguments[k];
    for (int k : code_.read) {
      std::uint64_t bits = 0;
      if (values[k].shared) std::memcpy(&bits, values[k].data, sizeof bits);
      ready_ &= std::exchange(bits_[k], bits) == bits;
    }
    const Slice registers = workspace.registers(code_.registers);
    if (registers.first != registers_) move_into(registers, workspace.capacity());
    if (!fixed_.empty()) run(fixed_, 0, 1, stream, workspace), fixed_.clear();
    if (!ready_ && !recall()) run(once_, 0, 1, stream, workspace), remember();
    ready_ = true;
    for (int first = 0; first < n; first += strip_)
      run(each_, first, std::min(first + strip_, n), stream, workspace);
    Column* outputs = values + code_.values;
    for (std::size_t k = 0; k < code_.outputs.size(); ++k) outputs[k] = values[code_.outputs[k]];
    return outputs;
  }

 private:
  // Without optimisation a tail call is a call, so this bounds the stack.
  static constexpr std::size_t longest_chain = 160;
  // One block after another takes the same few steps in time, so their shared values recur.
  static constexpr std::size_t fewest_to_remember = 12, most_remembered = 32;

  // A step over whole columns, or else a chain.
  struct Stage {
    const Code::Step* step;
    std::size_t chain;
  };

  struct Remembered {
    std::vector<std::uint64_t> bits;
    std::vector<double> values;
  };

  bool recall() {
    for (std::size_t tried = 0; tried < remembered_.size(); ++tried) {
      if (++recalled_ >= remembered_.size()) recalled_ = 0;
      const Remembered& own = remembered_[recalled_];
      if (own.bits[0] != bits_[0] || own.bits != bits_) continue;  // the time mostly settles it
      for (std::size_t k = 0; k < handed_on_.size(); ++k)
        std::fill_n(place(handed_on_[k]).at(0), group, own.values[k]);
      return true;
    }
    return false;
  }

  void remember() {
    if (!remembers_) return;
    if (remembered_.size() < most_remembered) remembered_.emplace_back();
    Remembered& own = remembered_[stored_++ % most_remembered];
    own.bits = bits_;
    own.values.clear();
    for (int name : handed_on_) own.values.push_back(values_[name][0]);
  }

  void move_into(Slice registers, int capacity) {
    for (int name = 0; name < code_.values; ++name) {
      const int home = code_.homes[name];
      if (home < 0 || values_[name].shared || is_local_[name]) continue;
      // Staggered, or the strips would all compete for the same few sets of the cache.
      const int offset = code_.is_output(name) ? 0 : home % std::max(1, capacity / strip_) * strip_;
      values_[name].data = registers[home] + offset;
    }
    registers_ = registers.first;
  }

  tile::Place place(int name) const {
    if (written_to_[name] > 0) name = written_to_[name];
    if (is_local_[name]) return {&values_[name], 0};
    const bool is_whole = name < code_.inputs || code_.is_output(name);
    return {&values_[name], std::size_t(values_[name].shared ? group : is_whole ? 0 : strip_) - 1};
  }

  bool fits_tile(const Code::Step& step) const {
    const auto is_shared = [&](int name) { return values_[name].shared; };
    const auto& operands = step.operands;
    return step.is_tiled() &&
           (operands.size() < 4 || (is_shared(operands[3]) && !is_shared(step.result)));
  }

  std::vector<Stage> lay_out(const std::vector<int>& steps, bool shared) {
    std::vector<Stage> stages;
    for (std::size_t first = 0, last = 0; first < steps.size(); first = last) {
      while (last < std::min(steps.size(), first + longest_chain) &&
             fits_tile(code_.steps[steps[last]]))
        ++last;
      stages.push_back(
          {last > first ? nullptr : &code_.steps[steps[last++]], instructions_.size()});
      if (!stages.back().step) add_chain(&steps[first], last - first, shared);
    }
    return stages;
  }

  void add_chain(const int* steps, std::size_t count, bool shared) {
    // A value that lives within the chain needs room for one tile, which stays in the nearest
    // cache.
    for (std::size_t k = 0; k < count && !shared; ++k) {
      const Code::Step& step = code_.steps[steps[k]];
      if (step.results == 0 || code_.last_uses[step.result] > steps[count - 1]) continue;
      is_local_[step.result] = true;
      values_[step.result].data = locals_[0] + code_.homes[step.result] * tile::size;
    }
    int held = -1, unsaved = -1;
    const auto is_needed_after = [&](int index) {
      return unsaved >= 0 && (shared || code_.last_uses[unsaved] > index);
    };
    const auto keep = [&, first = instructions_.size()](int name) {
      // The first instruction only names what to load.
      if (instructions_.size() == first + 1 || instructions_.back().kept.column)
        instructions_.push_back(tile::pass());
      instructions_.back().kept = place(name);
    };
    const auto save_unless_dead_after = [&](int index) {
      if (is_needed_after(index)) keep(unsaved);
      unsaved = -1;
    };
    for (std::size_t k = 0; k < count; ++k) {
      const Code::Step& step = code_.steps[steps[k]];
      const auto& operands = step.operands;
      const auto end = operands.begin() + std::min<std::size_t>(operands.size(), 3);
      if (std::find(operands.begin(), end, held) == end) {
        save_unless_dead_after(steps[k] - 1);
        held = *std::min_element(operands.begin(), end, [&](int a, int b) {
          return values_[a].shared < values_[b].shared;
        });
        // A chain must begin with a stored value, even if it only writes a shared one.
        if (k == 0 && !shared && values_[held].shared)
          instructions_.push_back(tile::take(place(step.target)));
        if (k > 0 && !shared && operands.size() > 1)
          held = -1;  // the operation loads them all itself
        else
          instructions_.push_back(tile::take(place(held)));
      }
      if (step.check)
        instructions_.push_back(tile::check(step.check->low, step.check->high, steps[k]));
      if (step.target >= 0) keep(step.target);
      if (step.target >= 0 && unsaved == held && !code_.is_output(held))
        written_to_[held] = step.target, unsaved = -1;
      if (!step.operation) continue;
      save_unless_dead_after(steps[k]);
      tile::Instruction& added = instructions_.emplace_back();
      int variant = 0;
      for (int j = int(operands.size()) - 1; j >= 0; --j) {
        const int name = operands[j];
        added.places[j] = place(name);
        if (j == 3) continue;
        variant = 3 * variant + (name == held           ? tile::held
                                 : values_[name].shared ? tile::shared
                                                        : tile::stored);
      }
      added.run = step.operation->tiled[variant];
      held = unsaved = step.result;
    }
    save_unless_dead_after(steps[count - 1]);
    instructions_.push_back(tile::finish());
  }

  JUMPFILTER_INLINE void run(const std::vector<Stage>& stages, int first, int last, Stream& stream,
                             const Workspace& workspace) {
    std::size_t fetched = 0;
    for (const Stage& stage : stages)
      stage.step ? run(*stage.step, first, last - first, stream, workspace.upcoming, fetched)
                 : tile::run(&instructions_[stage.chain], first, last);
  }

  void run(const Code::Step& step, int first, int n, Stream& stream,
           const std::vector<const double*>& upcoming, std::size_t& fetched) {
    const auto result = [&](int k) { return place(step.result + k).at(first); };
    const auto column = [&](int name) {
      return Column{place(name).at(first), values_[name].shared};
    };
    if (step.operation) {
      Column in[std::max(4, Lookahead::size)];
      for (int k = 0; k < step.operation->arity; ++k) in[k] = column(step.operands[k]);
      for (int k = 0; step.operands.empty() && k < Lookahead::size; ++k)
        in[k].data = fetched < upcoming.size() ? upcoming[fetched++] + first : result(0);
      step.operation->whole(in, result(0), n, stream);
    } else {
      std::vector<Column> in;
      std::vector<double*> out;
      for (int operand : step.operands) in.push_back(column(operand));
      for (int k = 0; k < step.results; ++k) out.push_back(result(k));
      (*step.routine)(in.data(), out.data(), n);
    }
    for (int k = 0; k < step.results && values_[step.result].shared; ++k)
      std::fill_n(result(k), group, double(*result(k)));
  }

  const Code& code_;
  std::vector<Column> values_;       // by name, then the outputs
  std::vector<std::uint64_t> bits_;  // of the shared inputs that `results_` were worked out for
  std::vector<char> is_local_;
  std::vector<int> written_to_;  // for a value that is stored only there: a component of the state
  Columns locals_;
  std::vector<Shared> results_;
  std::vector<int> handed_on_;  // the shared values that are worth remembering
  std::vector<Remembered> remembered_;
  std::size_t stored_ = 0, recalled_ = 0;
  bool remembers_ = false;
  bool ready_ = false;
  const double* registers_ = nullptr;  // that `values_` point into
  int strip_ = 1024;
  std::vector<tile::Instruction> instructions_;
  std::vector<Stage> fixed_, once_, each_;  // the first is emptied when it has run
};

}  // namespace jumpfilter
