// A value that is made when it is first needed, by any of the threads that share it.
#pragma once

#include <atomic>
#include <memory>

namespace supernodal {

// It has no lock for a fork to leave held: threads that race each make the value, and one wins.
template <class T>
class Lazy {
 public:
  Lazy() = default;
  Lazy(Lazy&& other) noexcept : value_(other.value_.exchange(nullptr)) {}
  Lazy& operator=(Lazy&& other) noexcept {
    delete value_.exchange(other.value_.exchange(nullptr));
    return *this;
  }
  ~Lazy() { delete value_.load(); }

  bool is_made() const { return value_.load() != nullptr; }

  template <class Make>
  const T& get(Make make) const {
    const T* known = value_.load();
    if (known != nullptr) return *known;
    auto made = std::make_unique<const T>(make());
    return value_.compare_exchange_strong(known, made.get()) ? *made.release() : *known;
  }

 private:
  mutable std::atomic<const T*> value_{nullptr};
};

}  // namespace supernodal
