// One rank's part in a distributed analysis, factorization and solve.
#include "bindings/distributed.hpp"

#include "bindings/factorization.hpp"
#include "bindings/input.hpp"
#include "distributed/part_factors.hpp"
#include "engines/factorize.hpp"

namespace supernodal::bindings {

struct MappedFront {
  Vector<Index> list;
  Index links;
  Vector<Index> cuts, owners, children;
};
SUPERNODAL_RECORD(MappedFront, list, links, cuts, owners, children);

struct PartSummary {
  bool out_of_core;
  Offset delayed_pivots, nonzeros, stored_entries, factor_bytes, peak_bytes;
  double flops, growth;
};
SUPERNODAL_RECORD(PartSummary, out_of_core, delayed_pivots, nonzeros, stored_entries, factor_bytes,
                  peak_bytes, flops, growth);

namespace {

struct HeldPart : Part {
  bool has_dense_lines;
};

struct AnyPartFactors {
  template <class T>
  using Pointer = std::shared_ptr<const PartFactors<T>>;
  std::variant<Pointer<float>, Pointer<double>, Pointer<std::complex<float>>,
               Pointer<std::complex<double>>>
      held;

  template <class Function>
  auto visit(Function f) const {
    return std::visit([&](const auto& factors) { return f(*factors); }, held);
  }
};

// merge(array) leaves in it the bitwise or of all the ranks'. The ordering needs the room of the
// input's values, so they are dropped; with the structure comes the scaling that they gave, if any.
std::pair<HeldStructure, std::optional<Scales>> analyze_together(
    HeldInput& input, AnalysisRequest request, const py::object& metis, Index rank, Index ranks,
    const py::object& merge, const Context& context) {
  request.sharing = {rank, ranks, [&](std::span<Index> order) {
                       trim_heaps();
                       with_python([&] {
                         call_python(merge, Array<Index>(std::ssize(order), order.data(), merge));
                       });
                     }};
  std::optional<Scales> scales;
  const auto scale = [&, kind = request.kind](Matched& matched) {
    if (!matched.scales[0].empty()) {
      scales = run(input, context, [&](const auto& a, Team&) {
        return scales_if_tame(a, std::exchange(matched.scales, {}), kind);
      });
    }
    input.values = py::array(input.values.dtype(), 0);
    trim_heaps();
  };
  HeldStructure whole = analyze_input(input, std::move(request), false, metis, context, scale);
  if (whole.held->has_dense_lines) scales.reset();
  return {std::move(whole), std::move(scales)};
}

Mapping mapping_of(const HeldStructure& whole, Index ranks, const Context& context) {
  return run(context,
             [&](Team& team) { return map_to_ranks(whole.held->supernodes, ranks, team); });
}

HeldPart part_of(const HeldStructure& whole, Index rank, Index ranks, const Context& context) {
  Mapping mapping = mapping_of(whole, ranks, context);
  return {
      run(context, [&](Team& team) { return Part(*whole.held, std::move(mapping), rank, team); }),
      whole.held->has_dense_lines};
}

// In the caller's numbering, from a real matrix with about the sizes of the caller's entries.
Scales scales_for(const HeldPart& part, const HeldInput& sizes, Kind kind, bool equilibrates,
                  const Context& context) {
  return run(sizes, context, [&]<class T>(const Input<T>& a, Team& team) {
    Structure natural;
    natural.pattern = std::make_shared<const Arrowheads>(natural_arrowheads(a, team));
    natural.has_dense_lines = part.has_dense_lines;
    const Symmetry symmetry = kind == Kind::kLu ? Symmetry::kGeneral : Symmetry::kHermitian;
    return choose_scales(
        natural, nullptr, assemble(natural.pattern, a, Inspection(), symmetry, team),
        equilibrates ? ScalingRule::kEquilibrate : ScalingRule::kMatching, false, team);
  });
}

std::shared_ptr<Plan> plan_part(const HeldPart& part, PlanRequest request) {
  request.other_bytes += part.bytes() + part.spread_entries * request.scalar_bytes *
                                            (request.kind == Kind::kLu ? 2 : 1);
  const Engine& engine = choose_engine(*part.subtrees, request);
  return std::make_shared<Plan>(make_plan(engine, part.subtrees, request));
}

AnyMatrix distribute_lines(const HeldPart& part, const Lines& a, const Scales& scales,
                           Symmetry symmetry, const py::object& messages, const Context& context) {
  PythonChannel channel(messages);
  return with_scalar(a.values, [&]<class T>(T) {
    return run(context, [&, rows = a.as<T>()](Team&) {
      return AnyMatrix::of(distribute(rows, scales, symmetry, part, channel));
    });
  });
}

AnyPartFactors factor_matrix(const HeldPart& part, const Attempt& attempt, const AnyMatrix& matrix,
                             const py::object& messages, const Context& context) {
  PythonChannel channel(messages);
  const auto work = [&]<class T>(const Matrix<T>& a, Team& team) {
    return AnyPartFactors{
        std::make_shared<const PartFactors<T>>(factor_part(part, attempt, a, channel, team))};
  };
  return run(matrix, {attempt.plan->threads, context.report}, work, {.uses_blas = true});
}

// x has a row for each pivot of this rank.
void solve_in_place(const AnyPartFactors& self, int side, const py::array& x,
                    const py::object& messages, const Context& context) {
  PythonChannel channel(messages);
  self.visit([&]<class T>(const PartFactors<T>& factors) {
    const Index pivots = count_of(factors.eliminated[0]);
    const Vectors<T> vectors = vectors_of<T>(x, pivots);
    if ((x.flags() & py::array::c_style) == 0) throw py::type_error("x must lie by rows");
    const View<T> view(vectors.data, vectors.count, pivots);
    run(context, [&](Team& team) { solve_part(factors, side, view, channel, team); });
  });
}

template <class T>
PartSummary summary_of(const PartFactors<T>& factors) {
  const Factors<T>& subtrees = factors.subtrees;
  const auto entries = [&](bool padded) {
    return (subtrees.pattern ? subtrees.entries(padded) : 0) + factors.link_entries -
           (padded ? 0 : factors.link_padding);
  };
  return {subtrees.is_paged(),
          subtrees.delayed_pivots + factors.links.delayed_pivots,
          subtrees.nonzeros + factors.links.nonzeros,
          entries(false),
          entries(true) * Offset{sizeof(T)},
          factors.peak_bytes,
          factors.flops,
          std::max(subtrees.growth, factors.links.growth)};
}

// The pivots and their couplings, as two rows.
template <class T>
py::array diagonal_of(const PartFactors<T>& factors) {
  const auto count = std::ssize(factors.eliminated[0]);
  Vector<T> both(2 * count, T{});
  const Index below = factors.subtrees.eliminated();
  std::ranges::copy(factors.subtrees.pivots, both.begin());
  std::ranges::copy(factors.links.pivots, both.begin() + below);
  std::ranges::copy(factors.subtrees.couplings, both.begin() + count);
  std::ranges::copy(factors.links.couplings, both.begin() + count + below);
  return py::array(py::cast(std::move(both))).reshape({decltype(count){2}, count});
}

// A factorization that has no triangles, and no matrix. All is by side and in pivot order, and
// `orders` has the caller's variables.
AnyFactorization of_pivots(Kind kind, bool hermitian, std::vector<Permutation> orders,
                           Scales scales, const py::array& pivots, const py::array& couplings) {
  return with_scalar(pivots, [&]<class T>(T) {
    const auto factors = std::make_shared<Factorization<T, T>>();
    factors->kind = kind;
    factors->hermitian = hermitian;
    Arrowheads pattern;
    for (Index side = 0; side < count_of(orders); ++side) {
      pattern.numbering[1] = pattern.numbering.at(side) =
          std::make_shared<const Numbering>(std::move(orders[side]));
    }
    pattern.others.start.assign(pivots.size() + 1, 0);
    factors->pattern = std::make_shared<const Arrowheads>(std::move(pattern));
    factors->matrix = std::make_shared<const Matrix<T>>();
    factors->scale = std::move(scales);
    factors->pivots = pivots.cast<Vector<T>>();
    factors->couplings = couplings.cast<Vector<T>>();
    return AnyFactorization{factors};
  });
}

void bind_part_factors(py::module_& module) {
  py::class_<AnyPartFactors> type(module, "PartFactors");
  type.def("solve", &solve_in_place);
  type.def("summary", [](const AnyPartFactors& self) {
    return self.visit([](const auto& factors) { return summary_of(factors); });
  });
  type.def("diagonal", [](const AnyPartFactors& self) {
    return self.visit([](const auto& factors) { return diagonal_of(factors); });
  });
  type.def("eliminated", [](const AnyPartFactors& self, int side) {
    return self.visit([&](const auto& factors) { return factors.eliminated.at(side); });
  });
  type.def("traffic", [](const AnyPartFactors& self) {
    return self.visit([](const auto& factors) { return factors.subtrees.traffic; });
  });
  module.def("of_pivots", &of_pivots);
}

}  // namespace

void bind_distributed(py::module_& module) {
  bind_records<MappedFront, PartSummary>(module);
  bind_row_blocks(module);
  bind_part_factors(module);
  module.def("eased", &eased);
  module.def("analyze_together", &analyze_together);
  // Each rank's flops in its subtrees, and the fronts above them.
  module.def("map_to_ranks", [](const HeldStructure& whole, Index ranks, const Context& context) {
    Mapping mapping = mapping_of(whole, ranks, context);
    std::vector<MappedFront> fronts;
    fronts.reserve(mapping.fronts.size());
    for (const SpreadFront& front : mapping.fronts)
      fronts.push_back({front.list, front.links, front.cuts, front.owners, front.children});
    return std::pair(std::move(mapping.subtree_flops), std::move(fronts));
  });
  py::class_<HeldPart> part(module, "Part");
  part.def(py::init(&part_of)).def("scales", &scales_for).def("plan", &plan_part);
  part.def("distribute", &distribute_lines).def("factor", &factor_matrix);
  part.def("order", [](const HeldPart& self, int side) { return self.numbering.at(side)->order; });
  part.def("owners", [](const HeldPart& self) { return self.owner; });
  SUPERNODAL_FIELD(part, "is_symmetric", self.numbering[kRows] == self.numbering[kColumns]);
  SUPERNODAL_FIELD(part, "has_dense_lines", self.has_dense_lines);
}

}  // namespace supernodal::bindings
