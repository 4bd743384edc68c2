// Our own copy of the matrix: permuted, and stored by arrowheads.
#pragma once

#include <algorithm>
#include <array>
#include <memory>

#include "dense/scalar.hpp"
#include "runtime/lazy.hpp"
#include "runtime/tuning.hpp"
#include "sparse/asymmetry.hpp"
#include "sparse/graph.hpp"
#include "sparse/input.hpp"

namespace supernodal {

struct Numbering {
  Permutation order;     // the caller's number of each of ours
  Permutation position;  // its inverse
  bool is_natural;

  explicit Numbering(Permutation from)
      : order(std::move(from)),
        position(inverse(order)),
        is_natural(std::ranges::is_sorted(order)) {}
};

// Rows or columns. A factor's side 0 is L, whose rows are the matrix's, and side 1 is U^T.
inline constexpr int kRows = 0;
inline constexpr int kColumns = 1;

// A long arrowhead is often one run of indices, and then a search would only miss the cache.
inline Offset find_other(const Lists<Index>& others, Index head, Index other) {
  constexpr Offset kLong = 8;
  const Index* items = others.items.data();
  const Offset begin = others.start[head];
  const Offset end = others.start[head + 1];
  if (end - begin >= kLong) {
    const Offset guess = std::clamp(begin + other - head - 1, begin, end - 1);
    if (items[guess] == other) return guess;
  }
  return find_in(items, begin, end, other);
}

// The pattern of B + B^T, for B = A[rows.order][:, columns.order]. Arrowhead j is the diagonal
// entry j, with what lies below it and to its right.
struct Arrowheads {
  std::array<std::shared_ptr<const Numbering>, 2> numbering;  // one object, if they are the same
  Lists<Index> others;                                        // the i > j, ascending
  // Each of the first arrowheads has only one arm, and so updates nothing.
  Index singletons = 0;
  // For each of the others, bit 0 if b_ij may be nonzero and bit 1 if b_ji may. Empty: both may.
  Vector<std::uint8_t> live{};
  Lazy<Vector<char>> is_long{};

  // Marks the lines along which a plain sum may itself be off by more than refinement aims for.
  // Empty if there is none.
  std::span<const char> long_lines() const;
  bool is_live(int side, Offset e) const { return live.empty() || (live[e] >> side & 1) != 0; }
  Index n() const { return others.size(); }
  bool is_symmetric() const {
    return numbering[kRows] == numbering[kColumns] && singletons == 0 && live.empty();
  }
  // Where the caller's entry is among the others; kNone if it is not, as on the diagonal.
  Offset find(Place place) const {
    const auto [head, other] = std::minmax(numbering[kRows]->position[place.row],
                                           numbering[kColumns]->position[place.column]);
    return find_other(others, head, other);
  }
  Offset bytes() const {
    const int copies = numbering[kRows] == numbering[kColumns] ? 2 : 4;
    return others.bytes() + bytes_of(live) + copies * bytes_of(numbering[kRows]->order);
  }
};

template <class T>
struct Entry {
  Index row;
  Index column;
  T value;
};

// The bytes of an arm that is on disk.
class PagedArm {
 public:
  virtual ~PagedArm() = default;
  // Returns where in `memory` the first of them is.
  virtual const std::byte* read(Offset begin, Offset end, Buffer<std::byte>& memory) const = 0;
};

struct Traffic;

template <class T>
struct Matrix {
  using Scalar = T;

  std::shared_ptr<const Arrowheads> pattern;
  Symmetry symmetry = Symmetry::kGeneral;
  Vector<T> diagonal;
  // b_ij and b_ji for each i in pattern->others[j]. With symmetry the second is empty.
  std::array<Vector<T>, 2> arms;
  // These are for a symmetry, and in the caller's numbering. The remainder is what the caller's
  // matrix has beyond this one, if it was only nearly symmetric.
  Vector<Entry<T>> remainder{};
  Vector<Index> hollow{};  // the variables whose diagonal entry was not stored
  // In place of the arms, if memory is tight. An ArmReader serves both cases.
  std::array<std::shared_ptr<const PagedArm>, 2> paged{};
  std::shared_ptr<Traffic> traffic{};

  Index n() const { return pattern->n(); }
  int sides() const { return symmetry == Symmetry::kGeneral ? 2 : 1; }
  bool is_paged() const { return paged[0] != nullptr; }
  // If elements went straight into the factor, there is only the diagonal.
  bool has_arms() const { return is_paged() || arms[0].size() == pattern->others.items.size(); }
  T diagonal_at(Index j) const { return diagonal[j]; }
  bool stores_diagonal(Index j) const { return diagonal[j] != T{}; }

  // visit(i, j, b_ij) for all of the pattern, both triangles.
  template <class Visit>
  void for_each_entry(Visit visit, Team* interruptible = nullptr) const;
  // visit(i, j, b_ij) for the marked rows i; for the side of the columns, visit(i, j, b_ji).
  template <class Visit>
  void for_marked_lines(std::span<const char> is_marked, int side, Visit visit, Team& team) const;
};

// From `first` on, the arrowheads that have at most so many entries in all; but one at least.
inline Range heads_within(const Lists<Index>& others, Index first, Offset entries) {
  const Offset limit = others.start[first] + std::min(entries, others.start.back());
  const auto end = std::ranges::upper_bound(others.start, limit) - others.start.begin() - 1;
  return {first, std::min(std::max(static_cast<Index>(end), first + 1), others.size())};
}

// The arms of some arrowheads. With a symmetry, side 1 is side 0, and may still need conjugating.
template <class T>
struct ArmView {
  Range heads;
  Offset first;  // the place of data[side][0]
  std::array<const T*, 2> data;

  T operator()(int side, Offset e) const { return data[side][e - first]; }
};

// Enough of each arm to hide the disk's latency.
inline constexpr Offset kArmReadBytes = Offset{1} << 18;

// For one thread, which should mostly move forward.
template <class T>
class ArmReader {
 public:
  explicit ArmReader(const Matrix<T>& a)
      : a_(a),
        view_{{0, a.is_paged() ? 0 : a.n()}, 0, {a.arms[0].data(), a.arms[a.sides() - 1].data()}} {}

  // It includes arrowhead j, and lasts until the next call.
  const ArmView<T>& at(Index j) {
    if (!view_.heads.contains(j)) read_from(j);
    return view_;
  }

 private:
  [[gnu::noinline]] void read_from(Index j) {
    constexpr Offset kItem = sizeof(T);
    const Lists<Index>& others = a_.pattern->others;
    const Range heads =
        heads_within(others, j, std::min(kArmReadBytes, tuning().most_matrix_bytes) / kItem);
    view_ = {{}, others.start[j], {}};
    for (int side = 0; side < a_.sides(); ++side) {
      view_.data[1] = view_.data[side] = reinterpret_cast<const T*>(a_.paged[side]->read(
          view_.first * kItem, others.start[heads.end] * kItem, memory_[side]));
    }
    view_.heads = heads;
  }

  const Matrix<T>& a_;
  ArmView<T> view_;
  std::array<Buffer<std::byte>, 2> memory_;
};

template <class T>
template <class Visit>
void Matrix<T>::for_each_entry(Visit visit, Team* interruptible) const {
  const Lists<Index>& others = pattern->others;
  ArmReader<T> reader(*this);
  for (Index j = 0; j < n(); ++j) {
    if (j % kLinesPerCheck == 0 && interruptible != nullptr) interruptible->checkpoint();
    visit(j, j, diagonal[j]);
    const ArmView<T> view = reader.at(j);
    for (Offset e = others.start[j]; e < others.start[j + 1]; ++e) {
      visit(others.items[e], j, view(0, e));
      visit(j, others.items[e], conjugate_if(symmetry == Symmetry::kHermitian, view(1, e)));
    }
  }
}

template <class T>
template <class Visit>
void Matrix<T>::for_marked_lines(std::span<const char> is_marked, int side, Visit visit,
                                 Team& team) const {
  const Index* const others = pattern->others.items.data();
  ArmReader<T> reader(*this);
  for (Index j = 0; j < n(); ++j) {
    if ((j + 1) % kLinesPerCheck == 0) team.checkpoint();
    const auto entry = [&](int arm, Offset e) {
      return conjugate_if(arm == 1 && symmetry == Symmetry::kHermitian, reader.at(j)(arm, e));
    };
    const Offset begin = pattern->others.start[j];
    const Offset end = pattern->others.start[j + 1];
    for (Offset e = begin; e < end; ++e) {
      if (is_marked[others[e]] != 0) visit(others[e], j, entry(side, e));
    }
    if (is_marked[j] == 0) continue;
    visit(j, j, diagonal[j]);
    for (Offset e = begin; e < end; ++e) visit(j, others[e], entry(1 - side, e));
  }
}

// Where a value is in a Matrix: in its diagonal, or at some place in one of its arms.
class Slot {
 public:
  static constexpr Offset kPlaces = Offset{1} << 30;

  Slot() = default;
  static Slot on_diagonal(Offset j) { return Slot(j << 2 | 2); }
  static Slot in_arm(int side, Offset e) { return Slot(e << 2 | side); }

  // From the two arms and the diagonal.
  template <class T>
  T& in(const std::array<T*, 3>& parts) const {
    return parts[code_ & 3][code_ >> 2];
  }
  bool is_right_arm() const { return (code_ & 3) == 1; }

 private:
  explicit Slot(Offset code) : code_(static_cast<std::uint32_t>(code)) {}

  std::uint32_t code_;
};

// Of an entry that the pattern has, in the caller's numbering.
inline Slot slot_of(const Arrowheads& pattern, Place place) {
  const Index i = pattern.numbering[kRows]->position[place.row];
  const Index j = pattern.numbering[kColumns]->position[place.column];
  return i == j ? Slot::on_diagonal(j) : Slot::in_arm(i > j ? 0 : 1, pattern.find(place));
}

// With a symmetry, the right arm is the other one, and may still need conjugating.
template <class M>
auto parts_of(M& a) {
  return std::array{a.arms[0].data(), a.arms[a.sides() - 1].data(), a.diagonal.data()};
}

// Fills in the others of a numbered pattern, with just A's own entries live.
void take_exact_pattern(const Pattern& a, Arrowheads& pattern, Team& team);

struct OutsidePattern : std::invalid_argument {
  explicit OutsidePattern(Place place);
};

// With a symmetry, one triangle is read, and the inspection's mismatches. Throws OutsidePattern for
// a nonzero that has no place.
template <class T>
Matrix<T> assemble(std::shared_ptr<const Arrowheads> pattern, const Input<T>& a,
                   const Inspection& inspection, Symmetry symmetry, Team& team);

// Makes a symmetric matrix of the common part of each pair of entries that do not agree.
template <class T>
void split_off_remainder(const Input<T>& a, std::span<const Place> mismatches, Matrix<T>& b,
                         Team& team);

// The same for one pair, whose first is at `place`. Returns the common part, and calls keep(entry)
// for the rest.
template <class T, class Keep>
T split_pair(Place place, T below, T above, Symmetry symmetry, Keep keep) {
  const auto [i, j] = place;
  const bool hermitian = symmetry == Symmetry::kHermitian;
  const T common = common_part(below, conjugate_if(hermitian, above));
  if (below != common) keep(Entry<T>{i, j, below - common});
  if (const T rest = above - conjugate_if(hermitian, common); i != j && rest != T{})
    keep(Entry<T>{j, i, rest});
  return common;
}

void check_suits(const Arrowheads& pattern, Index n, Symmetry symmetry);

// Throws OutsidePattern if one has both arms.
template <class T>
void check_singletons(const Matrix<T>& b);

template <class Source, class T>
void list_hollow(const Source& a, Matrix<T>& b) {
  for (Index j = 0; j < b.n(); ++j) {
    const Index i = b.pattern->numbering[kRows]->order[j];
    if (b.diagonal[j] == T{} && !a.stores_diagonal(i)) b.hollow.push_back(i);
  }
}

// Throws OutsidePattern unless each nonzero is on the diagonal, or it or its mirror image is in the
// pattern.
template <class Source>
void check_within(const Arrowheads& pattern, const Source& a, Team& team) {
  const auto has = [&](Index i, Index j) {
    return pattern.numbering[kRows]->position[i] == pattern.numbering[kColumns]->position[j] ||
           pattern.find({i, j}) != kNone;
  };
  a.for_each_entry(
      [&]<class T>(Index i, Index j, T value) {
        if (value != T{} && i != j && !has(i, j) && !has(j, i)) throw OutsidePattern({i, j});
      },
      &team);
}

// The places of both and their mirror images, in the caller's numbering.
Arrowheads united(const Arrowheads& first, const Arrowheads& second);

}  // namespace supernodal
