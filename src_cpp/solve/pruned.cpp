#include "solve/pruned.hpp"

#include "solve/decay.hpp"
#include "solve/sweeps.hpp"

namespace supernodal {
namespace {

// A whole solve shares its work among threads far better, so pruning must leave less than this.
constexpr double kMostShare = 0.6;

// The panels that marked variables lead to, ascending. Their rows are marked on the way.
Vector<Index> reach(const Panels& panels, Vector<char>& marks) {
  Vector<Index> reached;
  for (auto next = marks.begin(); (next = std::find(next, marks.end(), 1)) != marks.end();) {
    const Index p = reached.emplace_back(panels.panel_of(static_cast<Index>(next - marks.begin())));
    for (const Index i : panels.rows(p)) marks[i] = 1;
    next = marks.begin() + panels.first[p + 1];
  }
  return reached;
}

// visit(p, values) for the listed panels in turn, wherever they live.
template <class T>
void for_listed(const Store<T>& store, std::span<const Index> list, StreamBuffers buffers,
                Team& team, const std::function<void(Index, ConstView<T>)>& visit) {
  for_panels<T>(store, count_of(list), [&](Index k) { return list[k]; }, buffers, team, visit);
}

template <class T>
Vector<Index> nonzero_rows(Vectors<const T> b, Index n) {
  Vector<Index> rows;
  const bool is_packed = b.row_step == b.count && (b.count == 1 || b.column_step == 1);
  // Most of b is passed over a few cache lines at a time.
  const Index stretch = std::max(1, 256 / std::max(b.count, 1));
  for (Index i = 0, tested = 0; i < n; ++i) {
    if (is_packed && i == tested) {
      tested += std::min(stretch, n - i);
      if (kernels<T>().count_nonzeros((tested - i) * b.count, &b(i, 0)) == 0) {
        i = tested - 1;
        continue;
      }
    }
    bool is_zero = true;
    for (Index t = 0; t < b.count; ++t) is_zero &= b(i, t) == T{};
    if (!is_zero) rows.push_back(i);
  }
  return rows;
}

}  // namespace

template <class T>
bool solve_pruned(const Factorization<T, T>& factors, Operation operation, Vectors<const T> b,
                  const Vector<Index>* wanted, Vectors<T> x, bool refine, Team& team) {
  const Index n = factors.n();
  const Offset bytes = Offset{n} * (b.count * Offset{sizeof(T)} + Offset{sizeof(Index)} + 1);
  // A check needs all of x.
  const bool is_checked = refine && factors.kind != Kind::kCholesky;
  if (n == 0 || factors.is_by_columns() || !factors.matrix->remainder.empty() || is_checked ||
      2 * bytes > factors.free_bytes) {
    return false;
  }
  const int in = side_of_b(factors, operation);
  const Store<T>& lower = factors.store[factors.stored(in)];
  const Store<T>& upper = factors.store[factors.stored(1 - in)];
  const Vector<Index> given = nonzero_rows(b, n);
  Vector<char> marks(n, 0);
  for (const Index i : given) marks[factors.place_of(in, i)] = 1;
  const Vector<Index> forward = reach(*lower.panels, marks);
  Vector<Index> backward;
  Offset visited = wanted == nullptr ? factors.sweeps[0]->entries : 0;
  if (wanted != nullptr) {
    std::ranges::fill(marks, 0);
    for (const Index i : *wanted) marks[factors.place_of(1 - in, i)] = 1;
    backward = reach(*upper.panels, marks);
    std::ranges::reverse(backward);
  }
  for (const Index p : forward) visited += lower.panels->entries(p);
  for (const Index p : backward) visited += upper.panels->entries(p);
  // The whole backward sweep has its threads.
  const double most = 2 * kMostShare + (wanted == nullptr ? 1 - kMostShare : 0);
  if (static_cast<double>(visited) > most * static_cast<double>(factors.sweeps[0]->entries))
    return false;

  const Index columns = Sweeps<T>::columns(factors);
  const Buffer<T> memory = Buffer<T>::zeros(Offset{b.count} * columns);
  const View<T> work(memory.data(), b.count, columns);
  const bool conjugate = conjugates(factors, operation);
  const auto unit = [&](int side, Index place) {
    const Vector<double>& scale = factors.scale[factors.stored(side)];
    return static_cast<Real<T>>(scale.empty() ? 1 : scale[place]);
  };
  for (const Index i : given) {
    const Index place = factors.place_of(in, i);
    for (Index t = 0; t < b.count; ++t)
      work(t, place) = conjugate_if(conjugate, b(i, t)) * unit(in, place);
  }
  PanelSolver<T> solver(
      std::max(factors.sweeps[0]->tallest, factors.sweeps[factors.stored(1)]->tallest), team);
  Sweeps<T> sweeps(factors, factors.stream_buffers(), team);
  // Finding that it is safe takes a pass over all the variables, which only a whole sweep repays.
  std::optional<FlushSubnormals> flush;
  flush.emplace(wanted == nullptr && is_safe_to_flush(factors, work.columns_in({0, n})));
  for_listed<T>(lower, forward, factors.stream_buffers(), team, [&](Index p, ConstView<T> values) {
    solver.forward(values, lower.panels->first[p], lower.panels->rows(p).data(), work);
    sweeps.divide(lower.panels->columns(p), work);
  });
  if (wanted == nullptr) sweeps.backward(1 - in, work);
  for_listed<T>(upper, backward, factors.stream_buffers(), team, [&](Index p, ConstView<T> values) {
    solver.backward(values, upper.panels->first[p], upper.panels->rows(p).data(), factors.hermitian,
                    work);
  });
  flush.reset();
  for (Index k = 0; k < (wanted == nullptr ? n : count_of(*wanted)); ++k) {
    const Index place = factors.place_of(1 - in, wanted == nullptr ? k : (*wanted)[k]);
    for (Index t = 0; t < b.count; ++t)
      x(k, t) = conjugate_if(conjugate, work(t, place)) * unit(1 - in, place);
  }
  return true;
}

#define INSTANTIATE(T)                                                                \
  template bool solve_pruned(const Factorization<T, T>&, Operation, Vectors<const T>, \
                             const Vector<Index>*, Vectors<T>, bool, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
