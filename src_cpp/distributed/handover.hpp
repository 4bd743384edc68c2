// What passes from one link to the next: delayed columns now, and in each solve the vectors.
#pragma once

#include "distributed/holdings.hpp"
#include "distributed/part_factors.hpp"

namespace supernodal {

// A `list` is the variables of the receiving link, without those that are delayed to it.
template <class T>
class Handover {
 public:
  // Its message's memory, on the receiving rank.
  struct Incoming {
    HeldFront<T> columns;
    std::array<SharedArray<Index>, 2> variables;
  };

  Handover(int sides, std::vector<SweepStep<T>>& steps, Holdings<T>& holdings, Channel& channel)
      : sides_(sides), steps_(steps), holdings_(holdings), channel_(channel) {}

  // The block, or if that is null a list, with the delayed columns of all the sources before it.
  HeldFront<T> joined(std::span<const HeldFront<T>> sources, const HeldFront<T>& block,
                      std::span<const Index> list) {
    Index count = 0;
    for (const HeldFront<T>& source : sources) count += source ? source->delayed : 0;
    if (count == 0) return block;
    holdings_.note_delays();
    const HeldFront<T> result = holdings_.front(count, block ? block->own : 0, list);
    if (block) result->take_last(*block, block->own);
    const Buffer<Index> places(result->height());
    Index next = 0;
    for (const HeldFront<T>& source : sources) {
      if (!source) continue;
      result->add_delayed(*source, next, places.data());
      for (int side = 0; side < sides_; ++side)
        append(result->delayed_variables[side], source->delayed_variables[side]);
    }
    return result;
  }

  // The receiver must have been told how many there are. `columns` is null if none.
  void send(Index to, const HeldFront<T>& columns, std::span<const Index> list) {
    note(SweepStep<T>::Action::kSend, to, columns, list);
    if (!columns) return;
    channel_.send(to, SharedArray<T>(columns, columns->summed.data()), columns->summed_entries());
    for (int side = 0; side < sides_; ++side)
      channel_.send_copy<Index>(to, columns->delayed_variables[side]);
  }

  Incoming expect(Index from, Index count, std::span<const Index> list) {
    if (count == 0) return {};
    holdings_.note_delays();
    Incoming in{holdings_.front(count, 0, list), {}};
    channel_.receive(from, SharedArray<T>(in.columns, in.columns->summed.data()),
                     in.columns->summed_entries());
    for (int side = 0; side < sides_; ++side) {
      in.variables[side] = shared_array(Buffer<Index>(count));
      channel_.receive(from, in.variables[side], count);
    }
    return in;
  }

  // Once it has arrived.
  HeldFront<T> accept(Index from, Incoming in, std::span<const Index> list) {
    for (int side = 0; side < sides_ && in.columns; ++side) {
      const Index* variables = in.variables[side].get();
      in.columns->delayed_variables[side].assign(variables, variables + in.columns->delayed);
    }
    note(SweepStep<T>::Action::kReceive, from, in.columns, list);
    return std::move(in.columns);
  }

 private:
  static void append(Vector<Index>& to, std::span<const Index> more) {
    to.insert(to.end(), more.begin(), more.end());
  }

  void note(typename SweepStep<T>::Action action, Index peer, const HeldFront<T>& columns,
            std::span<const Index> list) {
    SweepStep<T>& step = steps_.emplace_back(SweepStep<T>{action, peer, {}});
    for (int side = 0; side < sides_; ++side) {
      if (columns) step.rows[side] = columns->delayed_variables[side];
      append(step.rows[side], list);
    }
  }

  const int sides_;
  std::vector<SweepStep<T>>& steps_;
  Holdings<T>& holdings_;
  Channel& channel_;
};

}  // namespace supernodal
