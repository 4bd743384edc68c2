#include "runtime/team.hpp"

#include <algorithm>

#include "runtime/subnormals.hpp"
#include "runtime/system.hpp"

namespace supernodal {
namespace {

using Clock = std::chrono::steady_clock;

// Often enough for Ctrl-C to feel instant, and too seldom for taking the GIL to cost anything.
constexpr std::chrono::milliseconds kPollInterval{50};

// To lose the processor for this long is to have given it to another process.
constexpr std::chrono::microseconds kCrowdedWait{700};
// Short calls then run alone for this many times what was lost, which bounds the share that is.
constexpr int kCrowdedRatio = 50;
constexpr std::chrono::milliseconds kLongestCrowded{500};

thread_local int worker_number = 0;
constinit std::atomic<Clock::time_point> crowded_until{};  // NOLINT(bugprone-throwing-static-*)

// Returns the time, having noted how long a wait that should have been short has taken.
Clock::time_point note_wait(Clock::time_point began) {
  const Clock::time_point now = Clock::now();
  if (now - began > kCrowdedWait)
    crowded_until = now + std::min<Clock::duration>(kCrowdedRatio * (now - began), kLongestCrowded);
  return now;
}

}  // namespace

// A loop, or a task graph, that is being run.
struct Team::Job {
  const Body& body;
  const Job* parent;
  Index count;
  bool is_graph;
  // Items round as their caller does, whichever thread runs them.
  std::uint32_t floating_point_mode = FlushSubnormals::mode();
  Index started = 0;
  Index finished = 0;
  Lists<Index> successors{};
  Vector<Index> waiting{};
  Vector<Index> ready{};  // a heap, lowest on top

  Index available() const { return is_graph ? count_of(ready) : count - started; }

  Index take() {
    if (!is_graph) return started++;
    ++started;
    std::ranges::pop_heap(ready, std::greater<>());
    const Index task = ready.back();
    ready.pop_back();
    return task;
  }

  void finish(Index task) {
    ++finished;
    if (!is_graph) return;
    for (const Index later : successors[task]) {
      if (--waiting[later] > 0) continue;
      ready.push_back(later);
      std::ranges::push_heap(ready, std::greater<>());
    }
  }

  bool is_within(const Job* ancestor) const {
    const Job* job = this;
    while (job != nullptr && job != ancestor) job = job->parent;
    return job == ancestor;
  }
};

Team::Team(int threads, Poll poll, void (*on_start)())
    : size_(std::max(threads, 1)),
      poll_(std::move(poll)),
      on_start_(on_start),
      callers_mode_(FlushSubnormals::mode()),
      next_poll_(Clock::now() + kPollInterval),
      current_(size_ > 1 ? size_ : 0, nullptr) {
  threads_.reserve(size_ - 1);
}

bool Team::is_crowded() { return Clock::now() < crowded_until.load(); }

Team::~Team() {
  if (threads_.empty()) return;
  const Clock::time_point began = Clock::now();
  {
    const std::scoped_lock lock(mutex_);
    closing_ = true;
    ++changes_;
  }
  changed_.notify_all();
  threads_.clear();
  note_wait(began);
}

int Team::worker() const { return std::this_thread::get_id() == owner_ ? 0 : worker_number; }

void Team::run(const TaskGraph& graph, const Body& body) {
  if (size_ > 1 && !graph.is_chain()) return share(graph.size(), &graph, body);
  for (Index task = 0; task < graph.size(); ++task) {
    checkpoint();
    body(task);
  }
}

void Team::share(Index count, const TaskGraph* graph, const Body& body) {
  Job job{.body = body, .parent = current_[worker()], .count = count, .is_graph = graph != nullptr};
  if (job.is_graph) {
    job.successors = graph->successors();
    job.waiting.resize(count);
    job.ready.reserve(count);
    for (Index task = 0; task < count; ++task) {
      job.waiting[task] = count_of(graph->predecessors(task));
      if (job.waiting[task] == 0) job.ready.push_back(task);  // ascending, so a heap
    }
  }
  std::unique_lock lock(mutex_);
  jobs_.push_back(&job);
  offer(job.available() - 1);
  serve(&job, lock);
  std::erase(jobs_, &job);
  if (cancelled_) std::rethrow_exception(error_);
}

// Works until `awaited` is over, or with none, until the team closes.
void Team::serve(Job* awaited, std::unique_lock<std::mutex>& lock) {
  const auto over = [&] {
    if (awaited == nullptr) return closing_;
    return awaited->finished == (cancelled_ ? awaited->started : awaited->count);
  };
  while (!over()) {
    if (Job* job = find_job(awaited)) {
      execute(*job, lock);
    } else {
      idle(lock);
    }
  }
}

// The oldest job has the coarsest items, which share with the least overhead.
Team::Job* Team::find_job(const Job* awaited) const {
  if (cancelled_) return nullptr;
  for (Job* job : jobs_) {
    if (job->available() > 0 && job->is_within(awaited)) return job;
  }
  return nullptr;
}

void Team::execute(Job& job, std::unique_lock<std::mutex>& lock) {
  const Index item = job.take();
  Job*& current = current_[worker()];
  Job* const outer = std::exchange(current, &job);
  lock.unlock();
  try {
    const FlushSubnormals restore(false);
    FlushSubnormals::set_mode(job.floating_point_mode);
    checkpoint();
    job.body(item);
  } catch (...) {
    fail(std::current_exception());
  }
  lock.lock();
  current = outer;
  job.finish(item);
  offer(job.available() - 1);
}

// Wakes the idle threads, and starts more until `items` have one each.
void Team::offer(Index items) {
  ++changes_;
  if (idle_ > 0) changed_.notify_all();
  for (Index k = idle_; k < items && count_of(threads_) + 1 < size_; ++k) {
    const int number = count_of(threads_) + 1;
    if (is_cramped_ || system::spare_address_space() < system::room_for(number)) {
      is_cramped_ = true;
      return;
    }
    try {
      threads_.emplace_back([this, number] {
        worker_number = number;
        if (on_start_ != nullptr) on_start_();
        std::unique_lock lock(mutex_);
        serve(nullptr, lock);
      });
    } catch (const std::exception&) {
      return;  // the system has no more threads; those that run give the same answer
    }
  }
}

void Team::idle(std::unique_lock<std::mutex>& lock) {
  const Offset seen = changes_;
  const auto changed = [&] { return changes_ != seen; };
  ++idle_;
  lock.unlock();
  poll_if_due();
  for (auto now = Clock::now(), end = now + kSpinTime; !changed() && now < end;
       now = note_wait(now))
    std::this_thread::yield();
  // Whoever made the change still holds the lock, briefly.
  while (!lock.try_lock()) std::this_thread::yield();
  changed_.wait_for(lock, kPollInterval, changed);
  --idle_;
}

void Team::checkpoint() {
  poll_if_due();
  if (cancelled_) std::rethrow_exception(error_);
}

void Team::expect_work(double total) {
  total_ = total;
  done_ = 0;
}

void Team::poll_if_due() noexcept {
  if (!poll_ || worker() != 0 || cancelled_ || Clock::now() < next_poll_) return;
  try {
    const FlushSubnormals restore(false);
    FlushSubnormals::set_mode(callers_mode_);
    poll_(total_ > 0 ? std::min(1.0, done_ / total_) : 0.0);
  } catch (...) {
    fail(std::current_exception());
  }
  next_poll_ = Clock::now() + kPollInterval;
}

void Team::fail(std::exception_ptr error) noexcept {
  const std::scoped_lock lock(mutex_);
  if (cancelled_) return;
  error_ = std::move(error);
  cancelled_ = true;
  ++changes_;
  changed_.notify_all();
}

}  // namespace supernodal
