// What the bindings of the distributed solver share: the channel, and blocks of rows.
#pragma once

#include "bindings/common.hpp"
#include "distributed/row_block.hpp"

namespace supernodal::bindings {

// Through an object of supernodal.mpi's, so that the core links no MPI.
class PythonChannel final : public Channel {
 public:
  explicit PythonChannel(const py::object& messages)
      : Channel(messages.attr("rank").cast<Index>(), messages.attr("ranks").cast<Index>()),
        post_(messages.attr("post")),
        completed_(messages.attr("completed")) {}

 private:
  void post(Offset number, bool sends, Index peer, std::shared_ptr<void> memory,
            Offset bytes) override {
    with_python([&] {
      const auto* data = static_cast<const std::uint8_t*>(memory.get());
      auto kept = std::make_unique<std::shared_ptr<void>>(std::move(memory));
      const py::capsule base(kept.get(),
                             [](void* gone) { delete static_cast<std::shared_ptr<void>*>(gone); });
      std::ignore = kept.release();
      call_python(post_, number, sends, peer, Array<std::uint8_t>(bytes, data, base));
    });
  }

  Vector<Offset> completed(bool waits) override {
    Vector<Offset> numbers;
    with_python([&] {
      for (const py::handle number : call_python(completed_, waits))
        numbers.push_back(number.cast<Offset>());
    });
    return numbers;
  }

  const py::object post_;
  const py::object completed_;
};

// The arrays are plain, and the rows canonical.
struct Lines {
  Index first = 0;
  Array<Offset> start;
  Array<Index> indices;
  py::array values;

  template <class T>
  RowBlock<T> as() const {
    if (!is_plain<T>(values)) throw py::type_error("the blocks differ in dtype");
    return {{first, first + static_cast<Index>(start.size() - 1)},
            start.data(),
            indices.data(),
            static_cast<const T*>(values.data())};
  }
};
SUPERNODAL_RECORD(Lines, first, start, indices, values);

void bind_row_blocks(py::module_& module);

}  // namespace supernodal::bindings
