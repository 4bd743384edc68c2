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
    } else if (control.scope == Scope::kThread || guards_++ == 0) {
      (control.scope == Scope::kThread ? own_ : shared_) = control.get();
      control.set(1);
    }
  }
  SingleThreaded(const SingleThreaded&) = delete;
  SingleThreaded& operator=(const SingleThreaded&) = delete;
  ~SingleThreaded() {
    if (control.set == nullptr) return;
    if (control.scope != Scope::kProcess) {
      control.set(own_);
    } else if (guards_ > 0 && --guards_ == 0) {
      control.set(shared_);
    }
  }

  // For a new thread that will call the BLAS.
  static void on_worker() {
    if (control.set != nullptr && control.scope != Scope::kProcess) control.set(1);
  }

  // What the user allows the BLAS; 0 if that is not known.
  static int allowed() {
    return guards_ > 0 ? shared_ : control.get == nullptr ? 0 : control.get();
  }

  // The threads that held guards do not exist in the child.
  static void after_fork() {
    if (std::exchange(guards_, 0) > 0) control.set(shared_);
  }

 private:
  using Scope = ThreadControl::Scope;

  static inline int guards_ = 0;
  static inline int shared_ = 0;
  int own_ = 0;
};

}  // namespace supernodal::blas
