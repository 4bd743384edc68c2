// Checks on the structure of a saved factor. A checksum shows only that a file is as it was
// written; these show that using it cannot go out of bounds.
#pragma once

#include "sparse/input.hpp"
#include "symbolic/panels.hpp"

namespace supernodal {

// All throw Damaged, naming `what`.
void require(bool holds, const char* what);
void check_arrowheads(const Lists<Index>& others);
void check_panel_shapes(const Panels& panels, std::span<const Index> cuts, Index n);
void check_panel_rows(const Panels& panels, Kind kind, Team& team);

bool is_permutation(std::span<const Index> order, Index n);

}  // namespace supernodal
