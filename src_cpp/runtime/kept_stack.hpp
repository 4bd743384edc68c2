// A thread's helpers work on what lies on its stack. But at exit Python may end the thread, and
// only glibc unwinds it first. This is the system's side of that, beside runtime/system.hpp.
#pragma once

namespace supernodal::system {

// If the thread is ended while one of these lives, its stack stays until the process is gone.
class KeptStack {
 public:
  KeptStack() : outer_(exchange(this)) {}
  KeptStack(const KeptStack&) = delete;
  KeptStack& operator=(const KeptStack&) = delete;
  ~KeptStack() { exchange(outer_); }

 private:
  // Of the thread's innermost one.
  static void* exchange(void* innermost) noexcept;

  void* outer_;
};

}  // namespace supernodal::system
