#include "runtime/helper.hpp"

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <thread>

#include "runtime/system.hpp"

namespace supernodal {

// The mutex guards all of it. The state may be read without, to spin on.
struct Helper::Thread {
  enum class State : std::uint8_t { kIdle, kOffered, kWorking, kDismissed };

  std::atomic<State> state{State::kIdle};
  std::function<void()> work;
  std::condition_variable changed;
  Thread* next = nullptr;  // among those that linger
  std::thread thread;

  // Returns with the lock, and whether `is_over` has come to hold.
  template <class IsOver>
  bool await(std::unique_lock<std::mutex>& lock, IsOver is_over);
  void serve();
};

namespace {

using State = Helper::Thread::State;

// After a longer pause between calls, a new thread costs under a hundredth of it.
constexpr std::chrono::milliseconds kLingerTime{20};

// It is never destroyed, since threads may outlive the process's statics.
std::mutex& helpers_mutex() {
  static auto* const only = new std::mutex();
  return *only;
}

Helper::Thread* lingering = nullptr;  // the latest first

// A child has none of them.
bool forget_at_fork() noexcept {
  return system::around_fork([] { helpers_mutex().lock(); }, [] { helpers_mutex().unlock(); },
                             [] {
                               lingering = nullptr;
                               helpers_mutex().unlock();
                             });
}

[[maybe_unused]] const bool forgets_at_fork = forget_at_fork();

bool stop_lingering(const Helper::Thread* thread) {
  Helper::Thread** link = &lingering;
  while (*link != nullptr && *link != thread) link = &(*link)->next;
  if (*link == nullptr) return false;
  *link = thread->next;
  return true;
}

}  // namespace

template <class IsOver>
bool Helper::Thread::await(std::unique_lock<std::mutex>& lock, IsOver is_over) {
  using Clock = std::chrono::steady_clock;
  lock.unlock();
  for (const auto end = Clock::now() + kSpinTime; !is_over() && Clock::now() < end;)
    std::this_thread::yield();
  // Whoever made the change still holds the lock, briefly.
  while (!lock.try_lock()) std::this_thread::yield();
  return changed.wait_for(lock, kLingerTime, is_over);
}

void Helper::Thread::serve() {
  system::prepare_to_throw();
  std::unique_lock lock(helpers_mutex());
  while (state != State::kDismissed) {
    if (state == State::kOffered) {
      state = State::kWorking;
      lock.unlock();
      work();
      lock.lock();
      state = State::kIdle;
      changed.notify_all();
    }
    if (await(lock, [&] { return state != State::kIdle; }) || !stop_lingering(this)) continue;
    thread.detach();
    delete this;
    return;
  }
}

Helper::Helper(std::function<void()> work) {
  const std::scoped_lock lock(helpers_mutex());
  if (lingering == nullptr) {
    auto made = std::make_unique<Thread>();
    made->thread = std::thread(&Thread::serve, made.get());
    lingering = made.release();
  }
  thread_ = std::exchange(lingering, lingering->next);
  thread_->work = std::move(work);
  thread_->state = State::kOffered;
  thread_->changed.notify_all();
}

Helper::~Helper() {
  if (thread_ == nullptr) return;
  std::unique_lock lock(helpers_mutex());
  while (thread_->state == State::kWorking)
    thread_->await(lock, [&] { return thread_->state != State::kWorking; });
  thread_->state = State::kIdle;
  thread_->next = std::exchange(lingering, thread_);
}

void Helper::dismiss_all() {
  std::unique_lock lock(helpers_mutex());
  while (lingering != nullptr) {
    const std::unique_ptr<Thread> each(std::exchange(lingering, lingering->next));
    each->state = State::kDismissed;
    each->changed.notify_all();
    lock.unlock();
    each->thread.join();
    lock.lock();
  }
}

}  // namespace supernodal
