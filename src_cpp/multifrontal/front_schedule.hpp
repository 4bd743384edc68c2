// The tasks of a multifrontal factorization.
#pragma once

#include "factor/plan.hpp"

namespace supernodal {

// Traversal's `opens_parent`, less the fronts that are too large to open early under this plan.
Vector<char> early_openings(const Structure& structure, const Plan& plan);

// A cautious run holds one front at a time. It has the same bits as a free one.
enum class Pace : std::uint8_t { kFree, kCautious };

struct FrontSchedule {
  // Either factors a range of nodes, or has `parent` take in its children up to `last_child`.
  struct Step {
    Range nodes;
    Index parent = kNone;
    Index last_child = kNone;
  };

  Lists<Index> children;
  Vector<double> work;  // of each node
  Vector<char> opens_parent;
  Vector<Step> steps;
  TaskGraph graph;

  FrontSchedule(const Structure& structure, const Plan& plan, Pace pace);
};

}  // namespace supernodal
