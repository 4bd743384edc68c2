#include "dense/blas_turns.hpp"

#include <atomic>
#include <chrono>
#include <mutex>
#include <new>
#include <thread>
#include <utility>
#include <vector>

#include "runtime/system.hpp"

namespace supernodal::blas {
namespace {

// More than there will ever be threads.
constexpr int kUnlimited = 1 << 24;
// About one call of the BLAS. Waiting is too rare to deserve a lock on the way of every call.
constexpr std::chrono::microseconds kPause{50};

BufferPool buffers;
std::atomic<int> turns{kUnlimited};
std::atomic<int> free_turns{kUnlimited};  // negative while they are being called in
std::atomic<Offset> wanted{0};
std::mutex calling_in;

// Until hand_out(), none of our threads is in the BLAS, and `turns` may be changed.
void call_in() noexcept {
  calling_in.lock();
  free_turns -= turns;
  while (free_turns < 0) std::this_thread::sleep_for(kPause);
}

void hand_out() noexcept {
  free_turns += turns;
  calling_in.unlock();
}

// A child would inherit the library's lock, and its buffers, from threads that it does not have.
[[maybe_unused]] const bool is_empty_at_fork = system::around_fork(call_in, hand_out, hand_out);

struct Turn {
  Turn() {
    for (int left = free_turns;;) {
      if (left > 0) {
        if (free_turns.compare_exchange_weak(left, left - 1)) return;
        continue;
      }
      if (turns == 0) throw std::bad_alloc();
      std::this_thread::sleep_for(kPause);
      left = free_turns;
    }
  }
  Turn(const Turn&) = delete;
  Turn& operator=(const Turn&) = delete;
  ~Turn() { ++free_turns; }
};

// Nothing works without the first. Any other is only of use to a thread, so it must leave that
// room.
bool has_room_for_buffer(int number) {
  const std::size_t room = system::spare_address_space();
  return room >= buffers.bytes + (number == 0 ? system::kMarginBytes : system::room_for(number));
}

void grow_to(int count) {
  if (turns >= count || buffers.take == nullptr || !has_room_for_buffer(turns)) return;
  std::vector<void*> held;
  held.reserve(count);
  call_in();
  // The pool maps a new buffer only when all the others are taken.
  while (count_of(held) < count && has_room_for_buffer(count_of(held))) {
    void* buffer = buffers.take(0);
    if (buffer == nullptr) break;
    held.push_back(buffer);
  }
  for (void* buffer : held) buffers.give_back(buffer);
  turns = std::max<int>(turns, count_of(held));
  hand_out();
}

template <class T>
Routines direct;

template <class T, void* Routines::* routine, class... Arguments>
void call_in_turn(Arguments... arguments) {
  const Turn turn;
  reinterpret_cast<void (*)(Arguments...)>(direct<T>.*routine)(arguments...);
}

template <std::size_t>
using Address = const void*;

// With the signature that detail::call() gives a routine of so many arguments.
template <class T, void* Routines::* routine, std::size_t... k>
void* in_turn(std::index_sequence<k...>) {
  using Length = std::size_t;
  return reinterpret_cast<void*>(
      &call_in_turn<T, routine, Address<k>..., Length, Length, Length, Length>);
}

}  // namespace

void use_pool(const BufferPool& pool) {
  call_in();
  buffers = pool;
  turns = pool.take == nullptr ? pool.most : 0;
  hand_out();
  grow_to(1);
}

template <class T>
Routines in_turns(const Routines& library) {
  direct<T> = library;
  return {in_turn<T, &Routines::gemm>(std::make_index_sequence<13>()),
          in_turn<T, &Routines::syrk>(std::make_index_sequence<10>()),
          in_turn<T, &Routines::trsm>(std::make_index_sequence<11>()),
          in_turn<T, &Routines::potrf>(std::make_index_sequence<5>())};
}

#define INSTANTIATE(T) template Routines in_turns<T>(const Routines&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

Demand::Demand(int threads) : threads_(threads) {
  grow_to(static_cast<int>(std::min<Offset>(wanted + threads, buffers.most)));
  wanted += threads;
}

Demand::~Demand() { wanted -= threads_; }

void close_for_good() noexcept {
  call_in();
  turns = 0;
  hand_out();
}

}  // namespace supernodal::blas
