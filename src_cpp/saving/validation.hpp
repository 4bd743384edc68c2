// Checks on the structure of a saved factor. A checksum shows only that a file is as it was
// written; these show that using it cannot go out of bounds.
#pragma once

#include <functional>

#include "factor/steps.hpp"
#include "sparse/input.hpp"
#include "symbolic/panels.hpp"

namespace supernodal {

// All throw Damaged, naming `what`.
void require(bool holds, const char* what);
void check_arrowheads(const Lists<Index>& others);
void check_panel_shapes(const Panels& panels, std::span<const Index> cuts, Index n);
void check_panel_rows(const Panels& panels, Kind kind, Team& team);

bool is_permutation(std::span<const Index> order, Index n);

void check_lu_steps(const StepPattern& steps, Index n);
// All but the nesting of the columns.
void check_symmetric_steps(const StepPattern& steps, Index n,
                           const std::function<bool(Index)>& starts_pair);

}  // namespace supernodal
