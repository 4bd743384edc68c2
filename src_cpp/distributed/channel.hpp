// Messages between the ranks of a distributed factorization. The binding carries them.
#pragma once

#include <memory>
#include <span>

#include "runtime/memory.hpp"

namespace supernodal {

// An array that lives for as long as anything, such as a message, is using it.
template <class T>
using SharedArray = std::shared_ptr<T>;

template <class Container>
auto shared_array(Container values) {
  const auto owner = std::make_shared<Container>(std::move(values));
  return SharedArray<std::remove_reference_t<decltype(*owner->data())>>(owner, owner->data());
}

// Nothing blocks but poll(). Messages have no names: from one rank to another, they are received in
// the order in which they are sent, and both sides know their lengths.
class Channel {
 public:
  Channel(Index own_rank, Index all_ranks) : rank(own_rank), ranks(all_ranks) {}
  Channel(const Channel&) = delete;
  Channel& operator=(const Channel&) = delete;
  virtual ~Channel() = default;

  // Each message gets the next number.
  Offset posted() const { return std::ssize(is_done_); }

  template <class T>
  void send(Index to, const SharedArray<T>& values, Offset count) {
    start(true, to, values, count * sizeof(T));
  }
  template <class T>
  void receive(Index from, const SharedArray<T>& values, Offset count) {
    start(false, from, values, count * sizeof(T));
  }

  // Whether the messages with the numbers [begin, end) have been found to be complete.
  bool are_done(Offset begin, Offset end) const {
    return std::all_of(is_done_.begin() + begin, is_done_.begin() + end,
                       [](char done) { return done != 0; });
  }
  // Moves messages along. With `waits`, returns only when one more is complete, if any is not.
  // Throws if another rank has failed.
  void poll(bool waits) {
    if (pending_ == 0) return;
    for (const Offset number : completed(waits)) {
      is_done_[number] = 1;
      --pending_;
    }
  }
  // For all from this number on.
  void wait_from(Offset begin) {
    while (!are_done(begin, posted())) poll(true);
  }
  void flush() {
    while (pending_ > 0) poll(true);
  }

  // For short messages, and those that nothing can be done without.
  template <class T>
  void send_copy(Index to, std::span<const T> values) {
    send(to, shared_array(Vector<T>(values.begin(), values.end())), std::ssize(values));
  }
  template <class T>
  SharedArray<T> await(Index from, Offset count) {
    const SharedArray<T> values = shared_array(Buffer<T>(count));
    const Offset begin = posted();
    receive(from, values, count);
    wait_from(begin);
    return values;
  }

  const Index rank;
  const Index ranks;

 protected:
  // It keeps `memory` until the message is complete or withdrawn, even if this call ends first.
  virtual void post(Offset number, bool sends, Index peer, std::shared_ptr<void> memory,
                    Offset bytes) = 0;
  virtual Vector<Offset> completed(bool waits) = 0;

 private:
  void start(bool sends, Index peer, std::shared_ptr<void> memory, Offset bytes) {
    if (bytes == 0) return;
    is_done_.push_back(0);
    ++pending_;
    post(posted() - 1, sends, peer, std::move(memory), bytes);
  }

  Vector<char> is_done_;
  Offset pending_ = 0;
};

}  // namespace supernodal
