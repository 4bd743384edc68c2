// The memory of the spread fronts on one rank, and the account of it.
#pragma once

#include "distributed/channel.hpp"
#include "multifrontal/front.hpp"
#include "runtime/errors.hpp"

namespace supernodal {

// A block of a spread front is a front of its own, with no contribution. So are delayed columns on
// their way to the next link.
template <class T>
using HeldFront = std::shared_ptr<Front<T>>;

// One block of a contribution, by side. Its memory goes when its last copy does.
template <class T>
struct HeldBlock {
  std::shared_ptr<void> memory;
  std::array<View<T>, 2> side{};
};

// What this rank has of an eliminated front, until the parent takes it.
template <class T>
struct Remains {
  std::vector<HeldBlock<T>> blocks;  // empty for the links, and for those of other ranks
  HeldFront<T> delayed;              // or null
};

template <class T>
class Holdings {
 public:
  // The plan has allowed for `planned` bytes, and the limit for `spare` more.
  Holdings(int sides, Offset limit, Offset planned, Offset spare)
      : sides_(sides), limit_(limit), most_(planned + spare) {}

  Offset peak() const { return peak_; }
  void note_delays() { has_delays_ = true; }

  // Of zeros. The list has the own columns and the rows.
  HeldFront<T> front(Index delayed, Index own, std::span<const Index> list) {
    Front<T> made{sides_, delayed, own, count_of(list) - own, list};
    const Offset entries = made.summed_entries();
    reserve(entries);
    made.summed = Buffer<T>::zeros(entries);
    return held(std::move(made), entries);
  }

  SharedArray<T> array(Offset entries) {
    reserve(entries);
    const std::shared_ptr<Buffer<T>> buffer = held(Buffer<T>(entries), entries);
    return {buffer, buffer->data()};
  }

  // Of the root of a subtree. Its blocks share one buffer, whose pages they give back.
  Remains<T> adopt(Front<T> root) {
    const auto shared = std::make_shared<Front<T>>(std::move(root));
    Remains<T> remains;
    if (shared->delayed > 0) {
      remains.delayed = front(shared->delayed, 0, shared->rows());
      remains.delayed->take_last(*shared, shared->delayed);
      remains.delayed->delayed_variables = std::move(shared->delayed_variables);
    }
    release(shared->summed);
    for (Index k = 0; k < shared->blocks(); k += sides_) {
      const Offset entries = sides_ * shared->block(k).size();
      reserve(entries);
      const auto give_back = [shared, entries, live = live_](T* first) {
        system::discard_small_pages(first, entries * sizeof(T));
        *live -= entries * Offset{sizeof(T)};
      };
      remains.blocks.push_back({std::shared_ptr<T>(shared->block(k).data, give_back),
                                {shared->block(k), shared->block(k + sides_ - 1)}});
    }
    return remains;
  }

 private:
  void reserve(Offset entries) {
    peak_ = std::max(peak_, *live_ += entries * Offset{sizeof(T)});
    if (has_delays_ && *live_ > most_) throw OverLimit(limit_ + *live_ - most_, true);
  }

  template <class Object>
  std::shared_ptr<Object> held(Object object, Offset entries) {
    return {new Object(std::move(object)), [entries, live = live_](Object* gone) {
              *live -= entries * Offset{sizeof(T)};
              delete gone;
            }};
  }

  const int sides_;
  const Offset limit_;
  const Offset most_;
  // Messages may outlive a call that fails.
  const std::shared_ptr<Offset> live_ = std::make_shared<Offset>(0);
  Offset peak_ = 0;
  bool has_delays_ = false;
};

}  // namespace supernodal
