// How the core sees every part of a model: a function from columns to columns.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "jumpfilter/random/stream.hpp"
#include "jumpfilter/run/errors.hpp"
#include "jumpfilter/run/monitor.hpp"

namespace jumpfilter {

// What a function has worked out for one thread, and can use again for the next batch.
struct Memo {
  virtual ~Memo() = default;
};

// One thread's scratch memory for batches of up to `capacity` members.
class Workspace {
 public:
  Workspace(int capacity, Monitor& monitor) : poller(monitor), capacity_(capacity) {}

  int capacity() const { return capacity_; }

  // At least `count` columns.
  Slice registers(std::size_t count) {
    if (count > registers_.count()) registers_ = Columns(count, capacity_);
    return registers_;
  }

  // Room for a function's results, and for whatever else it wants to list.
  Column* columns(std::size_t count) {
    if (count > columns_.size()) columns_.resize(count);
    return columns_.data();
  }

  Poller poller;
  std::vector<const double*> upcoming;  // a hint: columns of the batch that are not in cache yet
  std::vector<std::pair<const void*, std::unique_ptr<Memo>>> memos;  // with their owners

 private:
  int capacity_;
  Columns registers_;
  std::vector<Column> columns_;
};

using Names = std::vector<std::string>;  // of the first components of a state; may be empty

// The inputs of a function: the time, the state's components, then whatever its role adds.
class Arguments {
 public:
  Arguments& start(Column time, Slice state, int dimension) {
    columns_.clear();
    dimension_ = dimension;
    add(time);
    for (int k = 0; k < dimension; ++k) add({state[k]});
    return *this;
  }

  // For a scalar state that may be shared.
  Arguments& start(Column time, Column state) {
    columns_ = {time, state};
    dimension_ = 1;
    return *this;
  }

  Arguments& add(Column column) {
    // Field by field: a copy of the whole would wait for the caller's two stores.
    Column& added = columns_.emplace_back();
    added.data = column.data, added.shared = column.shared;
    return *this;
  }

  std::size_t size() const { return columns_.size(); }
  Column operator[](std::size_t index) const { return columns_[index]; }

  // The time and state of one member, for error messages.
  std::string describe(int member) const {
    std::string text = "t = " + to_text(columns_[0][member]);
    if (names && !names->empty()) {
      for (int k = 0; k < std::min(dimension_, int(names->size())); ++k)
        text += ", " + (*names)[k] + " = " + to_text(columns_[1 + k][member]);
      return text;
    }
    for (int k = 0; k < dimension_; ++k)
      text += (k ? ", " : dimension_ > 1 ? ", x = [" : ", x = ") + to_text(columns_[1 + k][member]);
    return dimension_ > 1 ? text + "]" : text;
  }

  const Names* names = nullptr;  // for `describe`

 private:
  std::vector<Column> columns_;
  int dimension_ = 0;
};

inline std::string explain_explosion(double value, const std::string& where) {
  return "the signal became " + to_text(value) + " after " + where +
         "; it explodes, or its step is too long: check its parameters, or pass a smaller max_step";
}

class Function {
 public:
  virtual ~Function() = default;

  virtual int outputs() const = 0;

  // Returns outputs() columns for a batch of n. They may be the input columns themselves, and
  // last until the workspace is used again. A function that gives a new state may write it over the
  // old one, provided that it is finite. Several threads may call this at once.
  virtual const Column* operator()(const Arguments& arguments, int n, Stream& stream,
                                   Workspace& workspace) const = 0;
};

using FunctionPtr = std::shared_ptr<const Function>;

}  // namespace jumpfilter
