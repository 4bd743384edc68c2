// Which panel updates which in a Cholesky factorization, and the tasks that this gives.
#pragma once

#include "runtime/task_graph.hpp"
#include "symbolic/panels.hpp"

namespace supernodal {

// The rows of `source` that lie in the columns of one target: rows(source)[first], and on.
struct Block {
  Index source;
  Index first;
};

inline constexpr Index kAllTiles = -2;

struct Layout {
  std::shared_ptr<const Panels> panels;
  Lists<Block> updaters;  // for each target, by ascending source: the order in which they apply
  Vector<float> work;     // to update and factor each panel
  double total_work = 0;
  double grain = 0;  // the work in a task

  Layout(const Supernodes& supernodes, Index panel_width, Team& team);

  Range rows_in_target(Block block, Index target) const;
  // A panel with more work than the grain is shared out by tiles of rows, of which the first is
  // its diagonal block.
  Index tiles(Index p) const;
  Range tile(Index p, Index k) const;
  // With few threads, one task does a run of tiles, and prepares each source once for them all.
  // This is the run that tile k leads: none, if it follows another.
  Range run_of(Index p, Index k, int threads) const;
  // The part of a target's updaters whose sources are in a range.
  Range updaters_from(Index target, Range sources) const;
};

struct Task {
  Range panels;        // taken whole and in order, unless `tile` is set
  Index tile = kNone;  // of the one panel, or kAllTiles
  Range updaters{};    // to apply to the tile
  bool begins = false;
  bool completes = false;
  bool joins = false;  // does nothing but follow the completion of all the tiles
};

struct Schedule {
  TaskGraph graph;
  Vector<Task> tasks;

  // For the panels in `window`, once the earlier ones have updated them.
  Schedule(const Layout& layout, Range window);
};

}  // namespace supernodal
