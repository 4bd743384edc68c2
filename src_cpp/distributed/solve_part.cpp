// The sweeps of a distributed solve. Above the subtrees, the vectors follow the links from rank to
// rank, and the factor stays where it is.
#include "distributed/part_factors.hpp"
#include "solve/sweeps.hpp"

namespace supernodal {
namespace {

template <class T>
class PartSweeps {
  using Action = typename SweepStep<T>::Action;

 public:
  PartSweeps(const PartFactors<T>& factors, Index count, Channel& channel, Team& team)
      : factors_(factors),
        subtrees_(factors.subtrees),
        pivots_(subtrees_.eliminated()),
        channel_(channel),
        team_(team),
        solver_(factors.places, team),
        memory_(Buffer<T>::zeros(Offset{count} * (local_columns() + Offset{factors.places}))),
        below_(memory_.data(), count, local_columns()),
        above_(below_.column(below_.columns), count, factors.places) {}

  void run(int side, View<T> x) {
    const View<T> own_below = x.columns_in({0, pivots_});
    const View<T> own_above = x.columns_from(pivots_);
    copy<T>(own_below, below_);
    copy<T>(own_above, above_);
    Sweeps<T> sweeps(subtrees_, subtrees_.stream_buffers(), team_);
    if (subtrees_.pattern) sweeps.forward(side, below_);
    forward(subtrees_.stored(side));
    sweeps.divide(below_);
    Sweeps<T>(factors_.links, {}, team_).divide(above_);
    backward(subtrees_.stored(1 - side));
    if (subtrees_.pattern) sweeps.backward(1 - side, below_);
    channel_.flush();
    copy<T>(below_.columns_in({0, pivots_}), own_below);
    copy<T>(above_.columns_in({0, own_above.columns}), own_above);
  }

 private:
  Index local_columns() const { return subtrees_.pattern ? Sweeps<T>::columns(subtrees_) : 0; }

  // Each value reaches the link of its pivot as a sum of parts, so what is sent on is cleared.
  void forward(int side) {
    add(below_.column(pivots_), factors_.boundary[side]);
    for (const SweepStep<T>& step : factors_.steps) {
      const Vector<Index>& rows = step.rows[side];
      if (step.action == Action::kSolve) {
        solver_.forward(step.panel[side], step.first, rows.data(), above_);
      } else if (step.action == Action::kSend) {
        send(step.peer, rows);
        clear_places(rows);
      } else {
        add(receive(step.peer, rows).get(), rows);
      }
    }
  }

  void backward(int side) {
    for (auto step = factors_.steps.rbegin(); step != factors_.steps.rend(); ++step) {
      const Vector<Index>& rows = step->rows[side];
      if (step->action == Action::kSolve) {
        solver_.backward(step->panel[side], step->first, rows.data(), subtrees_.hermitian, above_);
      } else if (step->action == Action::kReceive) {
        send(step->peer, rows);
      } else {
        clear_places(rows);
        add(receive(step->peer, rows).get(), rows);
      }
    }
    gather(factors_.boundary[side], below_.column(pivots_));
  }

  void gather(const Vector<Index>& rows, T* to) const {
    kernels<T>().gather(above_.rows, count_of(rows), above_.data, above_.stride, rows.data(), to);
  }
  void add(const T* values, const Vector<Index>& rows) const {
    for (const Index i : rows) {
      for (Index t = 0; t < above_.rows; ++t) above_(t, i) += *values++;
    }
  }
  void clear_places(const Vector<Index>& rows) const {
    for (const Index i : rows) std::fill_n(above_.column(i), above_.rows, T{});
  }

  void send(Index to, const Vector<Index>& rows) {
    const Offset entries = Offset{above_.rows} * count_of(rows);
    const SharedArray<T> values = shared_array(Buffer<T>(entries));
    gather(rows, values.get());
    channel_.send(to, values, entries);
    channel_.poll(false);
  }
  SharedArray<T> receive(Index from, const Vector<Index>& rows) {
    return channel_.await<T>(from, Offset{above_.rows} * count_of(rows));
  }

  const PartFactors<T>& factors_;
  const Factorization<T, T>& subtrees_;
  const Index pivots_;  // of the subtrees
  Channel& channel_;
  Team& team_;
  PanelSolver<T> solver_;
  const Buffer<T> memory_;
  const View<T> below_;
  const View<T> above_;
};

}  // namespace

template <class T>
void solve_part(const PartFactors<T>& factors, int side, View<T> x, Channel& channel, Team& team) {
  PartSweeps<T>(factors, x.rows, channel, team).run(side, x);
}

#define INSTANTIATE(T) \
  template void solve_part(const PartFactors<T>&, int, View<T>, Channel&, Team&);
SUPERNODAL_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
