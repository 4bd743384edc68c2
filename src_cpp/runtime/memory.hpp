// The one allocator, and the arrays built on it.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

#include "runtime/types.hpp"

namespace supernodal {

// Large blocks come straight from the system, on huge pages, and go back to it when freed, unless
// they are recycled. Blocks of a page or more start on a cache line. A large block of zeros stays
// untouched.
void* allocate_bytes(std::size_t bytes, bool are_zeros = false);
void free_bytes(void* memory, std::size_t bytes) noexcept;

// Gives back the free pages of our own heap and of the C library's.
void trim_heaps() noexcept;

// For tests: the allocation that many from now throws std::bad_alloc (negative: none does).
// Returns what was left of the count before.
Offset fail_allocation(Offset countdown);
// For tests: blocks allocated less blocks freed, since the first call.
Offset live_allocations();

template <class T>
struct Allocator {
  using value_type = T;

  Allocator() = default;
  template <class U>
  explicit Allocator(const Allocator<U>&) {}

  T* allocate(std::size_t n) {
    static_assert(alignof(T) <= __STDCPP_DEFAULT_NEW_ALIGNMENT__);
    return static_cast<T*>(allocate_bytes(n * sizeof(T)));
  }
  void deallocate(T* memory, std::size_t n) noexcept { free_bytes(memory, n * sizeof(T)); }

  template <class U, class... Arguments>
  void construct(U* place, Arguments&&... arguments) {
    if constexpr (sizeof...(Arguments) > 0 || !std::is_arithmetic_v<U>) {
      std::construct_at(place, std::forward<Arguments>(arguments)...);
    }
  }

  bool operator==(const Allocator&) const = default;
};

// Vector<Index>(n) and resize(n) leave numbers uninitialised; Vector<Index>(n, 0) clears them.
template <class T>
using Vector = std::vector<T, Allocator<T>>;

// A fixed, uninitialised array. Its pages cost nothing until they are touched.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Offset size)
      : data_(size > 0 ? Allocator<T>().allocate(size) : nullptr), size_(size) {}
  Buffer(Buffer&& other) noexcept { swap(other); }
  Buffer& operator=(Buffer&& other) noexcept {
    Buffer(std::move(other)).swap(*this);
    return *this;
  }
  ~Buffer() {
    if (data_ != nullptr) Allocator<T>().deallocate(data_, size_);
  }

  static Buffer zeros(Offset size) {
    Buffer buffer;
    if (size > 0) buffer.data_ = static_cast<T*>(allocate_bytes(size * sizeof(T), true));
    buffer.size_ = size;
    return buffer;
  }

  T* data() const { return data_; }
  Offset size() const { return size_; }
  T& operator[](Offset i) const { return data_[i]; }

  // Room for `size` elements; the contents are lost if it has to grow.
  T* at_least(Offset size) {
    if (size > size_) {
      *this = Buffer();
      *this = Buffer(size);
    }
    return data_;
  }

 private:
  void swap(Buffer& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
  }

  T* data_ = nullptr;
  Offset size_ = 0;
};

template <class... Arrays>
Offset bytes_of(const Arrays&... arrays) {
  return (static_cast<Offset>(arrays.size() * sizeof(*arrays.data())) + ...);
}

template <class... Arrays>
void release(Arrays&... arrays) {
  ((arrays = Arrays()), ...);
}

// Lists stored back to back: list i is items[start[i], start[i + 1]).
template <class T>
struct Lists {
  Vector<Offset> start = Vector<Offset>(1, 0);
  Vector<T> items;

  Index size() const { return count_of(start) - 1; }
  std::span<const T> operator[](Index i) const {
    return {items.data() + start[i], items.data() + start[i + 1]};
  }
  // Ends the list made of the items appended since the last call.
  void close() { start.push_back(std::ssize(items)); }
  Offset bytes() const { return bytes_of(start, items); }
};

// A stable counting sort. `emit(put)` calls `put(list, item)` for every item, the same way twice.
template <class T, class Emit>
Lists<T> group_into_lists(Index count, Emit emit) {
  Lists<T> lists;
  Vector<Offset>& start = lists.start;
  start.assign(Offset{count} + 2, 0);
  emit([&](Index list, const T&) { ++start[Offset{list} + 2]; });
  for (Offset i = 2; i < std::ssize(start); ++i) start[i] += start[i - 1];
  lists.items.resize(start.back());
  emit([&](Index list, const T& item) { lists.items[start[list + 1]++] = item; });
  start.pop_back();
  return lists;
}

template <class T>
void sort_without_repeats(Lists<T>& lists) {
  Offset kept = 0;
  for (Index k = 0; k < lists.size(); ++k) {
    T* const begin = lists.items.data() + std::exchange(lists.start[k], kept);
    T* const end = lists.items.data() + lists.start[k + 1];
    std::sort(begin, end);
    for (const T item : std::span(begin, std::unique(begin, end))) lists.items[kept++] = item;
  }
  lists.items.resize(lists.start.back() = kept);
  lists.items.shrink_to_fit();
}

}  // namespace supernodal
