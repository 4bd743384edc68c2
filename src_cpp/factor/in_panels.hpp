// A symmetric factor that is kept as steps, in the form that selected inverses and updates work on.
#pragma once

#include "factor/factors.hpp"

namespace supernodal {

// Each pivot becomes a panel.
template <class T>
Factors<T> in_panels(const Factors<T>& factors) {
  const Index n = factors.n();
  const Vector<Link>& links = factors.steps.pattern->links;
  Panels panels;
  Vector<Index> indices;
  Vector<T> values;
  auto first = links.begin();
  for (Index j = 0; j < n; j = panels.first.back()) {
    const Index width = factors.starts_block(j) ? 2 : 1;
    const Offset start = std::ssize(indices);
    for (auto link = first; link != links.end() && link->source == j; ++link)
      indices.push_back(link->target);
    const auto rows = static_cast<Index>(std::ssize(indices) - start);
    panels.add(width, start, rows);
    const Real<T> root =
        factors.kind == Kind::kCholesky ? std::sqrt(std::real(factors.pivots[j])) : 1;
    for (Index k = 0; k < width; ++k, first += rows) {
      for (Index i = 0; i < width; ++i) values.push_back(i == k ? root : 0);
      for (Index i = 0; i < rows; ++i)
        values.push_back(factors.steps.values[first - links.begin() + i] * root);
    }
  }
  panels.indices = std::make_shared<const Vector<Index>>(std::move(indices));
  Factors<T> result;
  result.kind = factors.kind;
  result.hermitian = factors.hermitian;
  result.pattern = factors.pattern;
  result.pivot_position = factors.pivot_position;
  result.scale = factors.scale;
  result.pivots = factors.pivots;
  result.couplings = factors.couplings;
  result.sweeps[0] = std::make_shared<const SweepPlan>(panels, Vector<Index>{0, panels.size()}, n);
  result.store[0].panels = std::make_shared<const Panels>(std::move(panels));
  T* memory = result.memory.emplace_back(std::ssize(values)).data();
  std::ranges::copy(values, memory);
  result.store[0].place({0, result.store[0].panels->size()}, memory);
  return result;
}

}  // namespace supernodal
