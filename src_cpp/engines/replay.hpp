// Factoring new values on the same pattern with the last pivots and scaling, while those hold.
#pragma once

#include "factor/engine.hpp"
#include "factor/factorization.hpp"
#include "sparse/value_map.hpp"

namespace supernodal {

struct ReplayRequest {
  Attempt attempt;  // that made the factorization, but with the pivoting that a replay must pass
  bool chooses_kind = false;  // the matrix must not have become fit for a cheaper kind
  bool may_reorder = false;   // the caller did not fix the order
};

enum class Verdict : std::uint8_t {
  kDone,
  kUnread,  // the values must be inspected: they are not finite, or not plainly symmetric
  kFailed
};

template <class T>
class Replay {
 public:
  // For A's pattern, which `last` need not have had. Throws OutsidePattern if that does not fit.
  Replay(ReplayRequest request, const Factorization<T, T>& last, const Input<T>& a, Team& team);

  template <class Integer>
  bool has_pattern(std::span<const Integer> start, std::span<const Index> indices,
                   bool by_rows) const {
    return by_rows == by_rows_ && std::ranges::equal(start, start_) &&
           indices.size() >= indices_.size() &&
           std::equal(indices_.begin(), indices_.end(), indices.begin());
  }
  Offset entries() const { return std::ssize(indices_); }
  const Plan& plan() const { return *request_.attempt.plan; }

  // In place, on `last` or on what the latest run made of it. Unless it is done, the factors are
  // spoilt, and only after kUnread may they be run on again. `inspection` may be null.
  Verdict run(Factorization<T, T>& factors, const T* values, const Inspection* inspection,
              Team& team);

 private:
  // An entry that was the largest in its row or column, once scaled.
  struct Witness {
    Index from;
    Real<T> least;
  };

  Input<T> input(const T* values) const {
    return {{count_of(start_) - 1, start_.data(), indices_.data(), by_rows_}, values};
  }
  void find_witnesses(const Factorization<T, T>& last);
  bool keeps_kind(const Input<T>& a);
  void fix_pivots(Factorization<T, T>& factors, Team& team);

  const ReplayRequest request_;
  const Vector<Offset> start_;
  const Vector<Index> indices_;
  const bool by_rows_;
  const Symmetry symmetry_;
  const double largest_;  // in the last factor, of its pivots and its updates
  ValueMap map_;
  Vector<Witness> witnesses_;
  std::array<Offset, 3> asymmetric_{};  // by symmetry, the entry that last showed the lack of it
  std::shared_ptr<const Plan> plan_;    // that takes the pivots as they are; made by the first run
  std::shared_ptr<Matrix<T>> matrix_;   // the factorization's
  Scales scales_;                       // in pivot order, unless the plan searches again
};

}  // namespace supernodal
