#include "storage/io_thread.hpp"

namespace supernodal {

IoThread::~IoThread() {
  {
    const std::scoped_lock lock(mutex_);
    closing_ = true;
  }
  changed_.notify_all();
  if (thread_.joinable()) thread_.join();
}

IoThread::Ticket IoThread::submit(std::function<void()> job) {
  const std::scoped_lock lock(mutex_);
  if (error_) std::rethrow_exception(error_);
  if (!thread_.joinable()) thread_ = std::thread([this] { serve(); });
  jobs_.push_back(std::move(job));
  changed_.notify_all();
  return ++submitted_;
}

void IoThread::wait(Ticket ticket, Team& team) {
  constexpr std::chrono::milliseconds kCheckEvery{20};
  for (;;) {
    team.checkpoint();
    std::unique_lock lock(mutex_);
    const bool over =
        changed_.wait_for(lock, kCheckEvery, [&] { return finished_ >= ticket || error_; });
    if (error_) std::rethrow_exception(error_);
    if (over) return;
  }
}

void IoThread::serve() {
  std::unique_lock lock(mutex_);
  while (!error_) {
    changed_.wait(lock, [&] { return closing_ || !jobs_.empty(); });
    if (closing_) return;
    std::function<void()> job = std::move(jobs_.front());
    jobs_.pop_front();
    lock.unlock();
    std::exception_ptr error;
    try {
      job();
    } catch (...) {
      error = std::current_exception();
    }
    job = nullptr;  // what it holds is freed before anyone hears that it is done
    lock.lock();
    error_ = std::move(error);
    ++finished_;
    changed_.notify_all();
  }
}

}  // namespace supernodal
