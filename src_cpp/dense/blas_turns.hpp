// Lets no more threads into the BLAS at once than it has buffers for.
//
// OpenBLAS gives each call a buffer from a pool that only grows, and if the system refuses a new
// one it retries for ever. So the pool is grown ahead of the work, while there is room to be seen.
// The same turns keep our threads out of any BLAS across a fork, and while it is unloaded at exit.
#pragma once

#include <cstddef>

#include "dense/blas.hpp"

namespace supernodal::blas {

struct BufferPool {
  // Null if the library hides them. Then only `most` is kept to.
  void* (*take)(int) = nullptr;
  void (*give_back)(void*) = nullptr;
  std::size_t bytes = 0;  // of a buffer, at most
  int most = 0;           // that its table has places for
};

// Before any call. Maps the first buffer if there is room. Without a pool, nobody waits for a turn.
void use_pool(const BufferPool& pool);

// Routines that call these in turn, and throw std::bad_alloc if there is no buffer at all.
template <class T>
Routines in_turns(const Routines& library);

// While it lasts, so many more threads want a buffer. Those that there is no room for will share.
class Demand {
 public:
  explicit Demand(int threads);
  Demand(const Demand&) = delete;
  Demand& operator=(const Demand&) = delete;
  ~Demand();

 private:
  int threads_;
};

// Waits for the calls under way, and refuses all later ones.
void close_for_good() noexcept;

}  // namespace supernodal::blas
