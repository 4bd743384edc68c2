// A thread that runs reads or writes in the order given, while the workers compute.
#pragma once

#include <deque>

#include "runtime/team.hpp"

namespace supernodal {

// Its destructor drops the jobs not yet begun and waits for the one in hand, so declare it after
// all that the jobs touch.
class IoThread {
 public:
  using Ticket = Offset;

  IoThread() = default;
  IoThread(const IoThread&) = delete;
  IoThread& operator=(const IoThread&) = delete;
  ~IoThread();

  // Both rethrow the failure of any earlier job.
  Ticket submit(std::function<void()> job);
  void wait(Ticket ticket, Team& team);

 private:
  void serve();

  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::function<void()>> jobs_;
  Ticket submitted_ = 0;
  Ticket finished_ = 0;
  bool closing_ = false;
  std::exception_ptr error_;
  std::thread thread_;
};

}  // namespace supernodal
