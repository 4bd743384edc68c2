// Incomplete factors.
#include "bindings/factorization.hpp"
#include "bindings/input.hpp"
#include "incomplete/measures.hpp"
#include "incomplete/multilevel.hpp"

namespace supernodal::bindings {

// It is never changed.
struct AnyIncomplete {
  template <class T, class V = T>
  using Of = IncompleteFactors<T, V>;
  std::variant<Of<float>, Of<double>, Of<double, float>, Of<std::complex<float>>,
               Of<std::complex<double>>, Of<std::complex<double>, std::complex<float>>>
      held;
};

struct IncompleteResult {
  py::object outcome;  // the factors, or a Breakdown
  IncompleteCounts counts;
  RememberedOrder order;
};

// L or U^T without its diagonal, by columns, and the order and scales of its rows.
struct IncompleteSide {
  Vector<Offset> start;
  Vector<Index> rows;
  py::array values;
  Permutation order;
  py::array scale;
};

SUPERNODAL_RECORD(IncompleteRequest, kind, drop_tolerance, carry_tolerance, budget, advance,
                  relaxation, compensation, shift, threshold, method, given, cheap_flops,
                  fine_tolerance, is_single, memory_limit, other_bytes);
SUPERNODAL_RECORD(IncompleteCounts, levels, dropped, cut, deferred, replaced);
SUPERNODAL_RECORD(RememberedOrder, key, order, name);
SUPERNODAL_RECORD(IncompleteResult, outcome, counts, order);
SUPERNODAL_RECORD(IncompleteSide, start, rows, values, order, scale);

namespace {

// Reading an entry of the factor takes about as long as this many flops of a dense product, and
// making one as long as so many readings.
constexpr double kFlopsPerEntryApplied = 30;
constexpr double kReadingsPerEntryMade = 20;

IncompleteResult factorize_input(const HeldInput& input, const IncompleteRequest& request,
                                 RememberedOrder order, const py::object& metis,
                                 const Context& context) {
  const Metis by_metis = calling_metis(metis);
  return input.visit([&]<class T>(const Input<T>& a) {
    const auto work = [&](Team& team) {
      return factorize_incompletely(a, input.inspection.symmetric_pattern, request, by_metis, order,
                                    team);
    };
    Incomplete<T> made =
        run(context, work,
            {kFlopsPerEntryApplied * kReadingsPerEntryMade * static_cast<double>(a.entries())});
    const auto to_python = []<class Outcome>(Outcome& outcome) {
      if constexpr (std::is_same_v<Outcome, Breakdown>) {
        return py::cast(outcome);
      } else {
        return py::cast(AnyIncomplete{std::move(outcome)});
      }
    };
    return IncompleteResult{std::visit(to_python, made.outcome), made.counts, std::move(order)};
  });
}

template <class T, class V>
py::array solve_incomplete(const IncompleteFactors<T, V>& factors, Operation operation,
                           const py::array& b, const Context& context) {
  const auto from = vectors_of<const T>(b, factors.n());
  const py::array x = py::array_t<T, py::array::f_style>(
      py::array::ShapeContainer(b.shape(), b.shape() + b.ndim()));
  const auto to = vectors_of<T>(x, factors.n());
  const auto entries =
      static_cast<double>(factors.entries() * (3 - factors.sides) + 4 * Offset{factors.n()});
  const auto work = [&](Team& team) {
    factors.solve(operation != Operation::kSolve, operation == Operation::kSolveAdjoint, from, to,
                  team);
  };
  run(context, work, {kFlopsPerEntryApplied * entries * from.count});
  return x;
}

double trial_residual_of(const AnyIncomplete& self, const HeldInput& input,
                         const Context& context) {
  const auto on = [&]<class T, class V>(const IncompleteFactors<T, V>& factors) {
    if (!holds<T>(input.values) || input.pattern().n != factors.n())
      throw py::type_error("the matrix does not suit the factor");
    const Input<T> a{input.pattern(), static_cast<const T*>(input.values.data())};
    return run(context, [&](Team& team) { return trial_residual(a, factors, team); },
               {kFlopsPerEntryApplied * static_cast<double>(factors.entries())});
  };
  return std::visit(on, self.held);
}

void require_part(bool holds) {
  if (!holds) throw Damaged("it is damaged: the parts of the incomplete factor do not fit");
}

// All that a solve's safety rests on is checked.
template <class T, class V>
AnyIncomplete from_sides(Vector<Index> block_start, Vector<Index> level_start,
                         std::vector<IncompleteSide> sides) {
  IncompleteFactors<T, V> factors{
      count_of(sides), std::move(block_start), std::move(level_start), {}, {}, {}};
  for (const Vector<Index>* start : {&factors.block_start, &factors.level_start})
    require_part(!start->empty() && start->front() == 0 && std::ranges::is_sorted(*start));
  require_part(factors.level_start.back() == factors.blocks() && factors.sides <= 2);
  const Index n = factors.n();
  for (int side = 0; side < factors.sides; ++side) {
    IncompleteSide& given = sides[side];
    require_part(is_plain<V>(given.values) && is_plain<T>(given.scale) && given.scale.size() == n &&
                 std::ssize(given.start) == Offset{n} + 1);
    check_compressed<Index>(given.start, given.rows.data(),
                            std::min<Offset>(std::ssize(given.rows), given.values.size()), n);
    Permutation sorted = given.order;
    std::ranges::sort(sorted);
    require_part(sorted == identity(n));
    factors.order[side] = std::move(given.order);
    const auto* scale = static_cast<const T*>(given.scale.data());
    factors.scale[side].assign(scale, scale + n);
    factors.parts[side].resize(factors.blocks());
    for (Index b = 0; b < factors.blocks(); ++b) {
      const Range own = factors.block(b);
      const Index later = factors.block_start[*std::ranges::upper_bound(factors.level_start, b)];
      const auto for_column = [&](Index j, auto put) {
        for (Offset e = given.start[j]; e < given.start[j + 1]; ++e) {
          const Index row = given.rows[e];
          require_part(row > j && (row < own.end || row >= later));
          put(row, static_cast<const V*>(given.values.data())[e]);
        }
      };
      require_part(factors.set_part(
          side, b, to_index(given.start[own.end] - given.start[own.begin]), for_column));
    }
  }
  return {std::move(factors)};
}

}  // namespace

void bind_incomplete(py::module_& module) {
  bind_records<IncompleteRequest, IncompleteCounts, RememberedOrder, IncompleteResult,
               IncompleteSide>(module);
  module.def("factorize_incompletely", &factorize_input);
  module.def("distance_from_laplacian", [](const HeldInput& input, const Context& context) {
    return run(input, context,
               [](const auto& a, Team& team) { return distance_from_laplacian(a, team); });
  });
  py::class_<AnyIncomplete> type(module, "IncompleteFactors");
  type.def(py::init(
      [](Vector<Index> block_start, Vector<Index> level_start, std::vector<IncompleteSide> sides) {
        require_part(!sides.empty());
        return with_scalar(py::array(sides[0].scale), [&]<class T>(T) {
          const auto make = holds<T>(sides[0].values) ? from_sides<T, T> : from_sides<T, Single<T>>;
          return make(std::move(block_start), std::move(level_start), std::move(sides));
        });
      }));
  type.def("solve", [](const AnyIncomplete& self, Operation operation, const py::array& b,
                       const Context& context) {
    return std::visit([&](const auto& f) { return solve_incomplete(f, operation, b, context); },
                      self.held);
  });
  type.def("trial_residual", &trial_residual_of);
  type.def("side", [](const AnyIncomplete& self, int side) {
    const auto parts = [&](const auto& factors) {
      if (side < 0 || side >= factors.sides) throw py::index_error("no such side");
      auto [lists, values] = factors.triangle(side);
      return IncompleteSide{std::move(lists.start), std::move(lists.items),
                            py::cast(std::move(values)), factors.order.at(side),
                            py::cast(factors.scale.at(side))};
    };
    return std::visit(parts, self.held);
  });
  type.def("order", [](const AnyIncomplete& self, int side) {
    return std::visit([&](const auto& f) { return f.order.at(std::min(side, f.sides - 1)); },
                      self.held);
  });
#define FIELD(name, ...) \
  SUPERNODAL_FIELD(type, #name, std::visit([](const auto& f) { return f.__VA_ARGS__; }, self.held))
  FIELD(n, n()), FIELD(entries, entries()), FIELD(size, bytes());
  FIELD(block_start, block_start), FIELD(level_start, level_start);
#undef FIELD
}

}  // namespace supernodal::bindings
