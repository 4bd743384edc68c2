#include "incomplete/triangles.hpp"

namespace supernodal {
namespace {

// A block that no partition could split is swept in pieces of so many columns, between which an
// interrupt is noticed.
constexpr Index kColumnsPerCheck = 1 << 18;

// Each variable has one owner, which takes its terms in a fixed order. So the bits do not depend on
// the threads. A Hermitian factor's second sweep conjugates; `conjugates` is for b and x.
template <class T, class V>
class Sweeps {
 public:
  Sweeps(const IncompleteFactors<T, V>& factors, bool transposes, bool conjugates, Team& team)
      : factors_(factors),
        in_(transposes && factors.sides == 2 ? 1 : 0),
        out_(factors.sides - 1 - in_),
        conjugates_(conjugates != (transposes && factors.sides == 1)),
        team_(team),
        work_(factors.n()) {}

  void run(Vectors<const T> b, Vectors<T> x) {
    const Vector<Index>& levels = factors_.level_start;
    const auto for_blocks = [&](Index level, auto visit) {
      team_.parallel_for(levels[level + 1] - levels[level],
                         [&](Index k) { visit(levels[level] + k); });
    };
    const Index last = count_of(levels) - 2;
    for (Index level = 0; level <= last; ++level) {
      for_blocks(level, [&](Index block) {
        forward(block, levels[level], b);
        if (level == last) backward(block, x);
      });
    }
    for (Index level = last - 1; level >= 0; --level)
      for_blocks(level, [&](Index block) { backward(block, x); });
  }

 private:
  void forward(Index block, Index earlier, Vectors<const T> b) {
    const Range own = factors_.block(block);
    T* const y = work_.data();
    const Index* order = factors_.order[in_].data();
    const T* scale = factors_.scale[in_].data();
    for (Index j = own.begin; j < own.end; ++j)
      y[j] = times(conjugate_if(conjugates_, b(order[j], 0)), scale[j]);
    for (Index source = 0; source < earlier; ++source) {
      for (const auto& crossing : factors_.parts[in_][source].crossings[block])
        y[crossing.row] -= times(T(crossing.value), y[crossing.column]);
    }
    const TrianglePart<V>& part = factors_.parts[in_][block];
    const std::uint32_t* start = part.start.data();
    const Index* rows = part.rows.data();
    const V* values = part.values.data();
    for (Index k = 0; k < own.size(); ++k) {
      if ((k + 1) % kColumnsPerCheck == 0) team_.checkpoint();
      const T known = y[own.begin + k];
      for (Offset e = start[k], end = start[k + 1]; e < end; ++e)
        y[rows[e]] -= times(T(values[e]), known);
    }
  }

  void backward(Index block, Vectors<T> x) {
    const Range own = factors_.block(block);
    T* const y = work_.data();
    const bool is_adjoint = factors_.sides == 1;
    const TrianglePart<V>& part = factors_.parts[out_][block];
    for (const auto& crossing : part.crossings.items)
      y[crossing.column] -= times(conjugate_if(is_adjoint, T(crossing.value)), y[crossing.row]);
    const Index* order = factors_.order[out_].data();
    const T* scale = factors_.scale[out_].data();
    const std::uint32_t* start = part.start.data();
    const Index* rows = part.rows.data();
    const V* values = part.values.data();
    const auto term = [&](Offset e) {
      return times(conjugate_if(is_adjoint, T(values[e])), y[rows[e]]);
    };
    for (Index k = own.size() - 1; k >= 0; --k) {
      if ((k + 1) % kColumnsPerCheck == 0) team_.checkpoint();
      // Two sums halve the wait for additions. The nearest row is the newest, and so comes last.
      const Index j = own.begin + k;
      const Offset begin = start[k];
      T sum = y[j];
      T other{};
      Offset e = start[k + 1];
      for (; e > begin + 2; e -= 2) {
        sum -= term(e - 1);
        other += term(e - 2);
      }
      sum -= other;
      for (; e > begin; --e) sum -= term(e - 1);
      y[j] = sum;
      x(order[j], 0) = conjugate_if(conjugates_, times(sum, scale[j]));
    }
  }

  const IncompleteFactors<T, V>& factors_;
  const int in_;  // the side of b, and of x
  const int out_;
  const bool conjugates_;
  Team& team_;
  Buffer<T> work_;
};

}  // namespace

template <class T, class V>
Offset IncompleteFactors<T, V>::entries() const {
  Offset sum = 0;
  for (const auto& side : parts) {
    for (const TrianglePart<V>& part : side)
      sum += std::ssize(part.rows) + std::ssize(part.crossings.items);
  }
  return sum;
}

template <class T, class V>
Offset IncompleteFactors<T, V>::bytes() const {
  Offset sum = bytes_of(order[0], order[1], scale[0], scale[1]);
  for (const auto& side : parts) {
    for (const TrianglePart<V>& part : side)
      sum += bytes_of(part.start, part.rows, part.values) + part.crossings.bytes();
  }
  return sum;
}

template <class T, class V>
std::pair<Lists<Index>, Vector<V>> IncompleteFactors<T, V>::triangle(int side) const {
  const auto gather = [&]<class Item>(Item, auto item) {
    return group_into_lists<Item>(n(), [&](auto put) {
      for (Index b = 0; b < blocks(); ++b) {
        const TrianglePart<V>& part = parts[side][b];
        for (Index k = 0; k < block(b).size(); ++k) {
          for (Offset e = part.start[k]; e < part.start[k + 1]; ++e)
            put(block_start[b] + k, item(part.rows[e], part.values[e]));
        }
        for (const auto& crossing : part.crossings.items)
          put(crossing.column, item(crossing.row, crossing.value));
      }
    });
  };
  return {gather(Index{}, [](Index row, V) { return row; }),
          gather(V{}, [](Index, V value) { return value; }).items};
}

template <class T, class V>
void IncompleteFactors<T, V>::solve(bool transposes, bool conjugates, Vectors<const T> b,
                                    Vectors<T> x, Team& team) const {
  // Too few blocks leave the threads to the right-hand sides.
  const Index lanes = level_start.size() > 1 && level_start[1] < team.size() ? team.size() : 1;
  team.parallel_for(std::min(lanes, b.count), [&](Index lane) {
    Sweeps<T, V> sweeps(*this, transposes, conjugates, team);
    for (Index k = lane; k < b.count; k += lanes) {
      if (k > lane) team.checkpoint();
      sweeps.run(b.part({k, k + 1}), x.part({k, k + 1}));
    }
  });
}

#define INSTANTIATE(T, V) template struct IncompleteFactors<T, V>;
SUPERNODAL_FOR_EACH_PRECISION(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
