// Holds the BLAS to one thread while our own threads call it.
#pragma once

#include <utility>

namespace supernodal::blas {

// A library's functions for its thread count, if it has them.
struct ThreadControl {
  enum class Scope : unsigned char {
    kProcess,          // OpenBLAS on its own threads, BLIS, FlexiBLAS
    kThread,           // OpenMP
    kThreadExchanges,  // MKL, whose `set` returns the setting before, 0 if there was none
  };

  int (*get)() = nullptr;
  int (*set)(int) = nullptr;
  Scope scope = Scope::kProcess;
  // Where OpenBLAS keeps the count. After a fork its `set` also starts all of its threads again,
  // and ends the process if there is no room for them.
  int* count = nullptr;
};

// For the process, the first guard in sets the count and the last one out restores it. The caller
// makes sure that no two of these functions run at once, except on_worker().
class SingleThreaded {
 public:
  static inline ThreadControl control;

  SingleThreaded() {
    if (control.set == nullptr) return;
    if (control.scope == Scope::kThreadExchanges) {
      own_ = control.set(1);
    } else if (control.scope == Scope::kThread) {
      own_ = control.get();
      control.set(1);
    } else if (const int now = control.get(); guards_++ == 0 || now != 1) {
      allowed_ = found_ = now;
      if (now != 1) set_started(1);
    }
  }
  SingleThreaded(const SingleThreaded&) = delete;
  SingleThreaded& operator=(const SingleThreaded&) = delete;
  ~SingleThreaded() {
    if (control.set == nullptr) return;
    if (control.scope != Scope::kProcess) {
      control.set(own_);
    } else if (guards_ > 0 && --guards_ == 0) {
      restore();
    }
  }

  // For a new thread that will call the BLAS.
  static void on_worker() {
    if (control.set != nullptr && control.scope != Scope::kProcess) control.set(1);
  }

  // What the user allows the BLAS; 0 if that is not known.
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

  static inline int guards_ = 0;
  static inline int found_ = 0;
  static inline int allowed_ = 0;
  int own_ = 0;
};

}  // namespace supernodal::blas
