// The top of a dissection, for a graph that there is no room to copy. Level sets need no edges, so
// they cut it into slices, and only one of those has a graph at a time.
#pragma once

#include "ordering/dissection/pieces.hpp"

namespace supernodal {

struct Slice {
  Range places;    // in the order
  Offset entries;  // of its graph
  int depth;
};

class Slicer {
 public:
  // Of a symmetric pattern. It permutes `order`, so that separators follow their slices.
  Slicer(const Pattern& a, std::span<Index> order, Team& team);

  const std::vector<Slice>& slices() const { return slices_; }
  // Its components. Each slice is taken only once.
  std::vector<Piece> take(const Slice& slice, Index leaf_size);

 private:
  void cut(Range places, int depth);
  std::pair<VertexData, Offset> data_of(Range places) const;

  const Pattern a_;
  const std::span<Index> order_;
  Team& team_;
  std::vector<Field> fields_;
  Permutation place_;  // of each vertex
  std::vector<Slice> slices_;
};

}  // namespace supernodal
