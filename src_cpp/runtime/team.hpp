// The threads of one call, with its cancellation and progress.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "runtime/helper.hpp"
#include "runtime/task_graph.hpp"

namespace supernodal {

// Threads join when there first is work for them and leave with the team, so concurrent calls
// share none. The thread that made the team is worker 0.
class Team {
 public:
  using Body = std::function<void(Index)>;
  // Called on worker 0, some twenty times a second, with the fraction done. Cancels by throwing.
  using Poll = std::function<void(double)>;

  // Each thread that joins first calls `on_start`.
  explicit Team(int threads, Poll poll = {}, void (*on_start)() = nullptr);
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;
  ~Team();

  // Whether threads have lately had to wait for a processor.
  static bool is_crowded();

  int size() const { return size_; }
  // The number of the calling thread, in [0, size()).
  int worker() const;

  // Both return when all is done, may be nested, and rethrow the first exception, after which
  // the team is cancelled for good. A thread that waits only helps with work nested in its own.
  void run(const TaskGraph& graph, const Body& body);
  template <class Function>
  void parallel_for(Index count, Function&& body) {
    if (count > 1 && size_ > 1) return share(count, nullptr, std::ref(body));
    for (Index i = 0; i < count; ++i) {
      if (i > 0) checkpoint();
      body(i);
    }
  }

  // Throws if the call is cancelled. It reads the clock: call it every 0.01 to 50 ms of work.
  void checkpoint();

  void expect_work(double total);
  // libc++ before 18 has no fetch_add for a double. This is the loop that it would be.
  void advance(double work) {
    double done = done_.load(std::memory_order_relaxed);
    while (!done_.compare_exchange_weak(done, done + work, std::memory_order_relaxed)) {
    }
  }

 private:
  struct Job;

  void share(Index count, const TaskGraph* graph, const Body& body);
  void serve(Job* awaited, std::unique_lock<std::mutex>& lock);
  Job* find_job(const Job* awaited) const;
  void execute(Job& job, std::unique_lock<std::mutex>& lock);
  void offer(Index items);
  void idle(std::unique_lock<std::mutex>& lock);
  void poll_if_due() noexcept;
  void fail(std::exception_ptr error) noexcept;

  const int size_;
  const Poll poll_;
  void (*const on_start_)();
  const std::uint32_t callers_mode_;  // of the floating-point unit, restored around `poll_`
  const std::thread::id owner_ = std::this_thread::get_id();
  std::chrono::steady_clock::time_point next_poll_;
  std::atomic<double> done_{0};
  double total_ = 0;

  std::mutex mutex_;
  std::condition_variable changed_;
  std::atomic<Offset> changes_{0};
  std::vector<Helper> threads_;
  std::vector<Job*> jobs_;     // oldest first
  std::vector<Job*> current_;  // for each worker, the job whose item it is running
  int idle_ = 0;
  bool closing_ = false;
  bool is_cramped_ = false;  // the address space has no room for another thread
  std::atomic<bool> cancelled_{false};
  std::exception_ptr error_;
};

// Runs body(range) over [0, n), in pieces only if the `entries` to be visited repay a thread.
template <class Body>
void for_ranges(Team& team, Index n, Offset entries, Body body) {
  constexpr Offset kEntriesInPiece = Offset{1} << 15;
  const Offset pieces = std::min<Offset>(n, entries / kEntriesInPiece + 1);
  team.parallel_for(static_cast<Index>(pieces), [&](Offset k) {
    body(Range{static_cast<Index>(n * k / pieces), static_cast<Index>(n * (k + 1) / pieces)});
  });
}

// One T for each worker.
template <class T>
class PerWorker {
 public:
  explicit PerWorker(const Team& team) : team_(team), slots_(team.size()) {}
  T& mine() { return slots_[team_.worker()].value; }
  T& operator[](int worker) { return slots_[worker].value; }

 private:
  struct Slot {
    T value{};
    std::array<char, 64> gap;  // no cache line is shared, and aligning them would cost more
  };
  const Team& team_;
  Vector<Slot> slots_;
};

}  // namespace supernodal
