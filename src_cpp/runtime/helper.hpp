// The threads that teams borrow. Starting and joining one takes as long as a small solve, so each
// lingers for a moment after its work, in case another call follows.
#pragma once

#include <chrono>
#include <functional>
#include <utility>

namespace supernodal {

// About what a sleep and a wake-up cost: waits shorter than this are cheaper spent spinning.
inline constexpr std::chrono::microseconds kSpinTime{200};

class Helper {
 public:
  struct Thread;

  // `work` must not throw. Throws if no thread lingers and the system gives no new one.
  explicit Helper(std::function<void()> work);
  Helper(Helper&& other) noexcept : thread_(std::exchange(other.thread_, nullptr)) {}
  // Waits for the work to end, or withdraws it if it has not begun.
  ~Helper();

  // Returns when the threads that lingered are gone.
  static void dismiss_all();

 private:
  Thread* thread_ = nullptr;
};

}  // namespace supernodal
