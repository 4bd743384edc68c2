// When LU is ordered by Markowitz's rule, and not by the graph of B + B^T.
#pragma once

#include "analysis/preprocess.hpp"

namespace supernodal {

class Lopsided {
 public:
  // `block` is that of each variable, or empty if the factor cannot be made by columns.
  Lopsided(const Pattern& a, std::span<const Index> column_of, std::span<const Index> block,
           const AnalysisRequest& request, Team& team)
      : a_(a), column_of_(column_of), block_(block), request_(request), team_(team) {}

  // Of B + B^T within the blocks. Until it has shown that the rule may win, the others do nothing.
  Graph make_graph();
  // In about the time of another ordering. If that is enough, there is little fill to gain from.
  bool order_if_light(Ordered& result) const;
  // In a small share of the time that the other's factorization would take.
  void reorder_if_better(Ordered& result) const;

 private:
  bool order(Ordered& result, double most_work, double work_to_beat) const;

  const Pattern& a_;
  const std::span<const Index> column_of_;
  const std::span<const Index> block_;
  const AnalysisRequest& request_;
  Team& team_;
  Offset edges_ = 0;
  bool may_win_ = false;
};

}  // namespace supernodal
