// Holds the BLAS to one thread while our own threads call it.
#pragma once

#include <array>
#include <cstdint>
#include <stdexcept>
#include <utility>

namespace supernodal::blas {

// A library's functions for its thread count, if it has them.
struct ThreadControl {
  enum class Scope : unsigned char {
    kProcess,          // OpenBLAS on its own threads, BLIS, FlexiBLAS
    kThread,           // OpenMP, Accelerate
    kThreadExchanges,  // MKL, whose `set` returns the setting before, 0 if there was none
  };

  // BLIS's count has 64 bits, and may be -1. In a register, those also read as the others' 32.
  int (*get)() = nullptr;
  int (*set)(std::int64_t) = nullptr;
  Scope scope = Scope::kProcess;
  // Where OpenBLAS keeps the count. After a fork its `set` also starts all of its threads again,
  // and ends the process if there is no room for them.
  int* count = nullptr;
};

// For the process, the first guard in sets the count and the last one out restores it. The caller
// makes sure that no two of these functions run at once, except on_worker().
class SingleThreaded {
 public:
  // The first is the BLAS's own. Any others are for each thread: those of the OpenMP runtimes, one
  // of which a library behind FlexiBLAS may obey instead.
  static void add(const ThreadControl& added) {
    if (control.set == nullptr) control = added;
    if (added.scope == Scope::kProcess) return;
    if (thread_controls_ == kMostControls) throw std::length_error("too many OpenMP runtimes");
    for_thread_[thread_controls_++] = added;
  }

  SingleThreaded() {
    const bool is_shared = control.set != nullptr && control.scope == Scope::kProcess;
    const int now = is_shared ? control.get() : 0;  // first, since it may be OpenMP's
    for (int k = 0; k < thread_controls_; ++k) own_[k] = hold(for_thread_[k]);
    if (is_shared && (guards_++ == 0 || now != 1)) {
      allowed_ = found_ = now;
      if (now != 1) set_started(1);
    }
  }
  SingleThreaded(const SingleThreaded&) = delete;
  SingleThreaded& operator=(const SingleThreaded&) = delete;
  ~SingleThreaded() {
    if (guards_ > 0 && --guards_ == 0) restore();
    for (int k = thread_controls_ - 1; k >= 0; --k) for_thread_[k].set(own_[k]);
  }

  // For a new thread that will call the BLAS.
  static void on_worker() {
    for (int k = 0; k < thread_controls_; ++k) for_thread_[k].set(1);
  }

  // What the user allows the BLAS; not positive if that is not known.
  static int allowed() {
    if (control.get == nullptr) return 0;
    const int now = control.get();
    return guards_ > 0 && now == 1 ? allowed_ : now;
  }

  // Sets the count for the process, as soon as no guard is left.
  static void allow(int threads) {
    allowed_ = threads;
    if (guards_ == 0) {
      control.set(threads);
    } else {
      set_started(1);
    }
  }

  // The threads that held guards do not exist in the child.
  static void after_fork() {
    if (std::exchange(guards_, 0) > 0) restore();
  }

 private:
  using Scope = ThreadControl::Scope;

  // GCC's, LLVM's and Intel's runtimes, and the copies that wheels bring.
  static constexpr int kMostControls = 16;

  // Returns what to set afterwards.
  static int hold(const ThreadControl& own) {
    if (own.scope == Scope::kThreadExchanges) return own.set(1);
    const int before = own.get();
    own.set(1);
    return before;
  }

  // To a count that the library has had before, and so needs no new threads for.
  static void set_started(int threads) {
    if (control.count != nullptr) {
      *control.count = threads;
    } else {
      control.set(threads);
    }
  }

  static void restore() {
    // Any other count was set by someone else meanwhile, and is the later wish.
    if (allowed_ == 1 || control.get() != 1) return;
    if (0 < allowed_ && allowed_ <= found_) {
      set_started(allowed_);
    } else {
      control.set(allowed_);
    }
  }

  static inline ThreadControl control;
  static inline std::array<ThreadControl, kMostControls> for_thread_{};
  static inline int thread_controls_ = 0;
  static inline int guards_ = 0;
  static inline int found_ = 0;
  static inline int allowed_ = 0;
  std::array<int, kMostControls> own_{};
};

}  // namespace supernodal::blas
