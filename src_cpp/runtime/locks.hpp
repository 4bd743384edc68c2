// Locks whose holder may be waiting for the disk.
#pragma once

#include "runtime/team.hpp"

namespace supernodal {

// Takes a std::unique_lock or a std::shared_lock, and stays interruptible meanwhile.
template <template <class> class Lock, class Mutex>
Lock<Mutex> lock_patiently(Mutex& mutex, Team& team) {
  constexpr std::chrono::milliseconds kCheckEvery{20};
  Lock<Mutex> lock(mutex, std::try_to_lock);
  // The system clock, because ThreadSanitizer does not know the calls that take the steady one.
  while (!lock.owns_lock() &&
         !lock.try_lock_until(std::chrono::system_clock::now() + kCheckEvery)) {
    team.checkpoint();
  }
  return lock;
}

}  // namespace supernodal
