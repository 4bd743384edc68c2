// One rank's share of a distributed factorization: making it, and solving with it.
#pragma once

#include "distributed/channel.hpp"
#include "distributed/part.hpp"
#include "factor/engine.hpp"
#include "factor/factorization.hpp"

namespace supernodal {

// What a rank does in the forward sweep, after its subtrees. The backward sweep undoes the steps,
// last first, so that each message goes the other way.
template <class T>
struct SweepStep {
  enum class Action : std::uint8_t { kSend, kReceive, kSolve };

  Action action;
  Index peer;
  // By side: the variables in the message, or those of the panel's rows.
  std::array<Vector<Index>, 2> rows;
  Index first = 0;  // the panel's first pivot
  std::array<View<T>, 2> panel{};
  std::shared_ptr<void> memory{};
};

template <class T>
struct PartFactors {
  Factorization<T, T> subtrees;  // with no matrix
  Factors<T> links;              // only their D
  std::vector<SweepStep<T>> steps;
  // By side, the variable of each pivot here: those of the subtrees, then those of the links.
  std::array<Vector<Index>, 2> eliminated;
  // Above the subtrees a sweep has its own places for the variables, with the links' pivots first.
  // By side, these are the places of the subtrees' other variables.
  std::array<Vector<Index>, 2> boundary;
  Index places = 0;

  double flops = 0;  // real ones if the scalar is
  Offset link_entries = 0;
  Offset link_padding = 0;  // those of them above the diagonal
  Offset peak_bytes = 0;
};

// The plan is for the part's subtrees, with its other needs among the request's other bytes. The
// matrix has been scaled. Every rank must call it; one that fails throws, and so must the channels
// of the others.
template <class T>
PartFactors<T> factor_part(const Part& part, const Attempt& attempt, const Matrix<T>& matrix,
                           Channel& channel, Team& team);

// Likewise collective. x has a column for each pivot here, and a row for each right-hand side. It
// comes with b in the variables of `side`, and leaves with the solution in those of the other.
template <class T>
void solve_part(const PartFactors<T>& factors, int side, View<T> x, Channel& channel, Team& team);

}  // namespace supernodal
