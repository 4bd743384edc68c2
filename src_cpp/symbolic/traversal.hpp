// The postorder of the assembly tree that keeps the multifrontal stack low.
#pragma once

#include "symbolic/merging.hpp"

namespace supernodal {

// The entries of one side of a contribution block, stored as a trapezoid of column blocks.
Offset contribution_entries(Index order, Index block_width);

struct Traversal {
  Permutation position;  // of each node
  // By position: the parent's front is opened as soon as this child is done, and takes it in at
  // once. This holds from the split point of Guermouche and L'Excellent on.
  Vector<char> opens_parent;
};

// Children go in Liu's order, by falling peak less contribution. Without `reorder`, small ones
// stay as they are.
Traversal plan_traversal(const AssemblyTree& tree, bool reorder);

}  // namespace supernodal
