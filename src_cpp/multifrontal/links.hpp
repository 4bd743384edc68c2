// Which fronts go by block columns, and in what links. The limit and the delays alone decide, so
// the threads do not change the bits.
#pragma once

#include "factor/plan.hpp"
#include "runtime/tuning.hpp"
#include "symbolic/traversal.hpp"

namespace supernodal {

// A contribution goes to disk in pieces of so many columns, so that a parent's block seldom reads
// what it does not need. No link is narrower.
inline Index piece_width() { return ceil_div(tuning().contribution_width, 6); }

inline Offset whole_entries(int sides, Offset width, Index below) {
  return sides *
         (width * (width + below) + contribution_entries(below, tuning().contribution_width));
}

// Two parts of a contribution on their way, each of so many columns.
inline Offset passing_entries(Index below, Index width) {
  return 2 * Offset{below} * std::min(below, width);
}

inline Offset least_link_entries(int sides, Index delayed, Index own, Index below) {
  const Index width = std::min(own, piece_width());
  return Offset{sides} * (delayed + width) * (Offset{delayed} + own + below) +
         passing_entries(own + below - width, piece_width());
}

inline Offset most_front_entries(const Plan& plan) {
  return std::min(plan.front_bytes / plan.scalar_bytes, tuning().largest_front);
}

// The kept variables' complement is a result, and so is held whole.
inline bool is_complement(const Structure& structure, Index s) {
  return structure.kept > 0 && s + 1 == structure.supernodes.size();
}

// Nor can a front be cut into links if it only sums its children.
inline bool is_held_whole(const Structure& structure, Index s) {
  return is_complement(structure, s) || structure.supernodes.columns(s).empty();
}

inline bool goes_by_block_columns(const Plan& plan, Index s, Index delayed) {
  const Supernodes& supernodes = plan.structure->supernodes;
  const Index own = supernodes.columns(s).size();
  const Index below = count_of(supernodes.rows(s));
  const Offset whole = whole_entries(plan.sides(), Offset{delayed} + own, below);
  return whole > most_front_entries(plan) && !is_held_whole(*plan.structure, s) &&
         least_link_entries(plan.sides(), delayed, own, below) < whole;
}

// A whole block, for the kernel's sake, unless two would take over a third of the front's memory.
inline Index passing_width(const Plan& plan, Index height) {
  const Offset pieces = most_front_entries(plan) / (6 * Offset{height} * piece_width());
  return static_cast<Index>(
      std::clamp<Offset>(pieces * piece_width(), piece_width(), tuning().contribution_width));
}

// How many of the `own` columns that are left the next link takes.
inline Index link_width(const Plan& plan, Index delayed, Index own, Index below) {
  const Offset room =
      most_front_entries(plan) - passing_entries(own + below, passing_width(plan, own + below));
  const Offset fitting = room / (plan.sides() * (Offset{delayed} + own + below)) - delayed;
  const Offset pieces = std::max<Offset>(1, fitting / piece_width());
  return static_cast<Index>(std::min<Offset>(own, pieces * piece_width()));
}

}  // namespace supernodal
