// The multifrontal method, for Cholesky, LDL and LU.
#pragma once

#include "factor/engine.hpp"

namespace supernodal {

class MultifrontalEngine final : public Engine {
 public:
  Needs needs(const Plan& plan, Index width) const override;
  Offset plan_paging(Plan& plan, const Needs& needs, Offset margin) const override;
  TaskGraph tasks(const Plan& plan) const override;
  SUPERNODAL_FOR_EACH_SCALAR(SUPERNODAL_FACTORIZE_BY_RUN)

 private:
  template <class T>
  static Outcome<Factors<T>> run(Job<T>& job, Team& team);
};

template <class T>
struct Front;

// The structure may be only some subtrees of a larger one. Then their roots have rows, and what
// they leave for their parents is added to `open_roots`, in order.
template <class T>
Outcome<Factors<T>> factor_by_fronts(Job<T>& job, std::vector<Front<T>>& open_roots, Team& team);

}  // namespace supernodal
