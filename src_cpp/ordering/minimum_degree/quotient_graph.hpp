// Greedy elimination on a quotient graph, with the approximate degrees of Amestoy, Davis and Duff
// and the approximate mean fill of Rothberg and Eisenstat as the score.
#pragma once

#include <cstdint>
#include <span>

#include "ordering/common/bucket_queue.hpp"
#include "ordering/common/pace.hpp"
#include "sparse/graph.hpp"

namespace supernodal {

// A node is a variable until it is eliminated, and then an element: the clique that its
// elimination made. One object can order many graphs, and keeps its memory between them.
class QuotientGraph {
 public:
  // `width` columns of the factor that share `height` rows below their diagonal block.
  struct Step {
    Index width;
    Index height;
  };

  // An element, and one of its variables.
  struct Reach {
    Index element;
    Index variable;
  };

  // Only the vertices in [0, interior) are to be eliminated. The rest, the halo, count in the
  // degrees; edges within the halo may be left out.
  void load(const Graph& graph, std::span<const Index> weight, Index interior, Pace& pace);

  bool finished() const { return count_of(order_) == interior_; }
  Step eliminate_next(Pace& pace);
  Permutation& order() { return order_; }
  // From now on each absorbed element adds to `reaches`, among them its first variable to go.
  void record(Vector<Reach>* reaches) { reaches_ = reaches; }

 private:
  enum class State : std::uint8_t {
    kVariable,  // its list holds its elements, then the variables that it meets directly
    kDeferred,  // a variable whose list is out of date, and whose degree is a lower bound
    kElement,   // its list holds its variables
    kAbsorbed,  // an element that is part of a later one
    kGone,      // a variable merged into another, or eliminated with one
  };

  struct Node {
    Offset begin;  // of its list in the pool
    Index size;
    union {
      Index elements;  // variable: how many of its list are elements
      Index outside;   // element: the weight of its variables that are not in the front
      Index absorber;  // absorbed element: the later one
    };
    Index weight;  // positive for variables, zero for all else
    Index degree;  // variable: bounds the weight of its neighbours; element: of its variables
    std::uint32_t stamp;
    State state;
  };

  // A variable of the front that has been brought up to date.
  struct Updated {
    Index variable;
    std::uint32_t hash;  // of its list
    Index same_slot;     // the previous one in its slot of the hash table
  };

  std::span<Index> list(const Node& node) const {
    return {pool_.data() + node.begin, static_cast<std::size_t>(node.size)};
  }
  void enqueue(Index v, Index clique);
  void emit(Index v);
  void absorb(Index element, Index pivot, std::span<const Index> may_go_first);

  Index choose_pivot(Pace& pace);
  void form_front(Index pivot);
  Offset measure_elements(Index pivot, Index width);
  void update_variables(Index pivot);
  void merge_twins();
  void close_front(Index pivot);

  bool same_list(const Node& a, const Node& b);
  void catch_up(Index v);
  Offset recount_degree(Index v);
  void make_room();

  Vector<Node> nodes_;
  Buffer<Index> pool_;  // the lists: variables by number, then elements by age
  Offset pool_end_ = 0;
  Vector<Index> pivots_;       // the elements by age
  Vector<Index> next_member_;  // a ring through the vertices merged into each variable
  BucketQueue queue_;
  Vector<Updated> updated_;
  Vector<Index> slots_;
  Permutation order_;
  Vector<Reach>* reaches_ = nullptr;
  Index interior_ = 0;
  Index remaining_ = 0;  // the weight of all variables
  std::uint32_t stamp_ = 0;
};

}  // namespace supernodal
