#include "saving/saved_factor.hpp"

#include "factor/in_panels.hpp"
#include "factor/plan.hpp"
#include "runtime/errors.hpp"
#include "saving/validation.hpp"

namespace supernodal {
namespace {

template <class A>
void write_arm(const Matrix<A>& a, int side, ArchiveWriter& archive) {
  if (!a.is_paged()) return archive.array(a.arms[side]);
  Buffer<std::byte> memory;
  archive.array_in_pieces(
      a.pattern->others.start.back() * Offset{sizeof(A)},
      [&](Offset begin, Offset end) { return a.paged[side]->read(begin, end, memory); });
}

// A factor that is kept as steps has five empty arrays for its panels.
template <class A, class F>
void write_side(const Factors<F>& factors, int side, const Arrowheads& pattern, const Matrix<A>& a,
                ArchiveWriter& archive) {
  archive.array(pattern.numbering[side]->order);
  write_arm(a, side, archive);
  archive.array(factors.pivot_position[side]);
  archive.array(factors.scale[side]);
  const Panels none{{}, {}, {}, std::make_shared<const Vector<Index>>()};
  const Panels& panels = factors.is_by_columns() ? none : *factors.store[side].panels;
  archive.array(panels.first);
  archive.array(panels.row_start);
  archive.array(panels.row_count);
  archive.array(*panels.indices);
  archive.array(factors.is_by_columns() ? none.first : factors.sweeps[side]->cuts);
}

template <class F>
void write_steps(const Steps<F>& steps, ArchiveWriter& archive) {
  archive.array(steps.pattern->links);
  archive.array(steps.values);
  archive.array(steps.inverses);
  archive.array(steps.pattern->blocks);
  archive.array(steps.pattern->cores);
  for (const Factors<F>& core : steps.cores) {
    archive.array(core.pivots);
    for (const int side : {0, 1}) write_side(core, side, *core.pattern, Matrix<F>(), archive);
  }
}

// visit(store, owner) for all that have panels, in the file's order.
template <class Owner, class Visit>
void for_each_store(Owner& factors, Visit visit) {
  for (int side = 0; !factors.is_by_columns() && side < factors.sides(); ++side)
    visit(factors.store[side], factors);
  for (auto& core : factors.steps.cores) {
    for (auto& store : core.store) visit(store, core);
  }
}

template <class A, class F>
void write_arrays(const Factorization<A, F>& factors, const Matrix<A>& matrix,
                  const Arrowheads* analysed, const std::string& notes, ArchiveWriter& archive) {
  const Arrowheads& pattern = *matrix.pattern;
  archive.array(notes);
  archive.array(std::array<Offset, Preamble::kFields>{
      kScalarCode<A>, kScalarCode<F>, static_cast<Offset>(factors.kind),
      static_cast<Offset>(matrix.symmetry), pattern.singletons, factors.nonzeros,
      factors.delayed_pivots});
  archive.array(pattern.others.start);
  archive.array(pattern.others.items);
  archive.array(matrix.diagonal);
  archive.array(factors.pivots);
  archive.array(factors.couplings);
  for (int side = 0; side < factors.sides(); ++side)
    write_side(factors, side, pattern, matrix, archive);
  archive.array(matrix.remainder);
  archive.array(matrix.hollow);
  const Lists<Index> none;
  archive.array((analysed != nullptr ? analysed->others : none).start);
  archive.array((analysed != nullptr ? analysed->others : none).items);
  if (factors.is_by_columns()) write_steps(factors.steps, archive);
}

// The arrays that version 1 lacks. Returns the analysed pattern, if it is not the matrix's.
template <class A>
std::shared_ptr<Arrowheads> read_additions(ArchiveReader& archive, Matrix<A>& matrix) {
  const Index n = matrix.n();
  if (archive.version() == 1) {
    for (Index j = 0; matrix.sides() == 1 && j < n; ++j) {
      if (matrix.diagonal[j] == A{})
        matrix.hollow.push_back(matrix.pattern->numbering[kRows]->order[j]);
    }
    return nullptr;
  }
  Lists<Index> analysed;
  archive.array(matrix.remainder);
  archive.array(matrix.hollow);
  archive.array(analysed.start);
  archive.array(analysed.items);
  const Range variables{0, matrix.sides() == 1 ? n : 0};
  for (const Entry<A>& entry : matrix.remainder)
    require(variables.contains(entry.row) && variables.contains(entry.column), "the remainder");
  for (const Index i : matrix.hollow) require(variables.contains(i), "the stored diagonal");
  check_arrowheads(analysed);
  if (analysed.size() == 0) return nullptr;
  require(analysed.size() == n, "the analysed pattern");
  const auto natural = std::make_shared<const Numbering>(identity(n));
  return std::make_shared<Arrowheads>(Arrowheads{{natural, natural}, std::move(analysed)});
}

// Leaves the store without panels if the file has none.
template <class A, class F>
void read_side(ArchiveReader& archive, int side, Arrowheads& pattern, Vector<A>& arm,
               bool is_scaled, Factors<F>& factors, Team& team) {
  const Index n = pattern.n();
  Permutation order;
  Panels panels;
  Vector<Index> indices;
  Vector<Index> cuts;
  archive.array(order);
  archive.array(arm);
  archive.array(factors.pivot_position[side]);
  archive.array(factors.scale[side]);
  archive.array(panels.first);
  archive.array(panels.row_start);
  archive.array(panels.row_count);
  archive.array(indices);
  archive.array(cuts);
  panels.indices = std::make_shared<const Vector<Index>>(std::move(indices));

  require(is_permutation(order, n), "the ordering");
  require(arm.size() == pattern.others.items.size(), "the matrix's entries");
  require(factors.pivot_position[side].empty() || is_permutation(factors.pivot_position[side], n),
          "the pivot order");
  const Vector<double>& scale = factors.scale[side];
  require(std::ssize(scale) == (is_scaled ? n : 0) &&
              std::ranges::all_of(scale, [](double x) { return x > 0 && std::isfinite(x); }),
          "the scaling");
  const bool is_shared = side == kColumns && order == pattern.numbering[kRows]->order;
  if (!is_shared)
    pattern.numbering[side] = pattern.numbering[kColumns] =
        std::make_shared<const Numbering>(std::move(order));
  if (panels.first.empty()) return;
  check_panel_shapes(panels, cuts, n);
  for (Index p = 0; p < panels.size(); ++p)
    require(!factors.starts_block(panels.first[p + 1] - 1), "a 2x2 pivot");
  factors.store[side].panels = std::make_shared<const Panels>(std::move(panels));
  // The rows may be many only if the file is large, so its size is checked before they are read.
  Offset entries = 0;
  for (Index p = 0; p < factors.store[side].panels->size(); ++p) {
    entries += factors.store[side].panels->entries(p);
    require(entries <= archive.size(), "the size of the panels");
  }
  check_panel_rows(*factors.store[side].panels, factors.kind, team);
  factors.sweeps[side] =
      std::make_shared<const SweepPlan>(*factors.store[side].panels, std::move(cuts), n);
}

template <class F>
Factors<F> read_core(ArchiveReader& archive, Index n, Team& team) {
  Factors<F> core;
  core.kind = Kind::kLu;
  core.hermitian = false;
  Arrowheads pattern;
  pattern.others.start.assign(Offset{n} + 1, 0);
  archive.array(core.pivots);
  require(core.eliminated() == n, "a core");
  Vector<F> arm;
  for (const int side : {0, 1}) {
    read_side(archive, side, pattern, arm, false, core, team);
    require(core.store[side].panels != nullptr, "a core");
  }
  core.pattern = std::make_shared<const Arrowheads>(std::move(pattern));
  return core;
}

template <class F>
void read_steps(ArchiveReader& archive, Factors<F>& factors, Team& team) {
  auto pattern = std::make_shared<StepPattern>();
  Steps<F>& steps = factors.steps;
  archive.array(pattern->links);
  archive.array(steps.values);
  archive.array(steps.inverses);
  archive.array(pattern->blocks);
  archive.array(pattern->cores);
  steps.pattern = pattern;
  require(steps.values.size() == pattern->links.size() &&
              steps.inverses.size() == factors.pivots.size(),
          "the steps' values");
  if (factors.kind == Kind::kLu) {
    check_lu_steps(*pattern, factors.n());
  } else {
    check_symmetric_steps(*pattern, factors.n(), [&](Index j) { return factors.starts_block(j); });
    check_panel_rows(*in_panels(factors).store[0].panels, factors.kind, team);
  }
  for (const StepPattern::Core& core : pattern->cores)
    steps.cores.push_back(read_core<F>(archive, core.columns.size(), team));
}

template <class A, class F>
Factorization<A, F> read_arrays(ArchiveReader& archive, const Vector<Offset>& fields,
                                std::shared_ptr<Arrowheads>& analysed, Team& team) {
  Arrowheads pattern;
  Matrix<A> matrix;
  Factorization<A, F> factors;
  factors.kind = static_cast<Kind>(fields[Preamble::kKind]);
  matrix.symmetry = static_cast<Symmetry>(fields[Preamble::kSymmetry]);
  factors.hermitian = matrix.symmetry == Symmetry::kHermitian;
  factors.nonzeros = fields[Preamble::kNonzeros];
  factors.delayed_pivots = fields[Preamble::kDelayed];
  archive.array(pattern.others.start);
  archive.array(pattern.others.items);
  archive.array(matrix.diagonal);
  archive.array(factors.pivots);
  archive.array(factors.couplings);
  check_arrowheads(pattern.others);
  const Index n = pattern.n();
  require(fields[Preamble::kSingletons] <= (factors.kind == Kind::kLu ? n : 0), "the singletons");
  pattern.singletons = static_cast<Index>(fields[Preamble::kSingletons]);
  require(std::ssize(matrix.diagonal) == n && std::ssize(factors.pivots) == n, "the diagonal");
  require(factors.couplings.empty() ||
              (factors.kind == Kind::kLdl && std::ssize(factors.couplings) == n),
          "the 2x2 pivots");
  for (Index j = 1; j < n; ++j)
    require(!factors.starts_block(j - 1) || !factors.starts_block(j), "a 2x2 pivot");
  const bool is_scaled = factors.kind != Kind::kCholesky || !std::is_same_v<A, F>;
  for (int side = 0; side < factors.sides(); ++side)
    read_side(archive, side, pattern, matrix.arms[side], is_scaled, factors, team);
  const bool has_steps = !factors.store[0].panels;
  require(has_steps == !factors.store[factors.stored(1)].panels &&
              (!has_steps || (archive.version() > 1 && std::is_same_v<A, F>)),
          "the panels' columns");
  factors.pattern = matrix.pattern = std::make_shared<const Arrowheads>(std::move(pattern));
  analysed = read_additions(archive, matrix);
  factors.matrix = std::make_shared<const Matrix<A>>(std::move(matrix));
  if (has_steps) read_steps(archive, factors, team);
  return factors;
}

// What is built from the arrays takes about half as much again.
Offset resident_bytes(Offset array_bytes) { return array_bytes + array_bytes / 2; }

template <class A>
Offset solve_bytes(Offset n) {
  return 6 * Offset{sizeof(A)} * n;
}

// The least memory that a file will take, from the lengths of its arrays. Nothing here has been
// checked yet, so it may only refuse.
template <class A, class F>
Offset least_bytes(ArchiveReader& archive, Kind kind, bool may_page) {
  constexpr int kCommon = 5, kDiagonal = 2, kPerSide = 9, kFirstColumns = 4, kRowCounts = 6;
  constexpr int kAdditions = 4;
  const int sides = kind == Kind::kLu ? 2 : 1;
  const auto arrays =
      archive.look_ahead(kCommon + sides * kPerSide + (archive.version() > 1 ? kAdditions : 0));
  const Offset end = arrays.back().position + arrays.back().bytes + kChecksumBytes;
  const Offset n = arrays[kDiagonal].bytes / Offset{sizeof(A)};
  const Offset working = solve_bytes<A>(n) + 5 * kLeastTransferBytes;
  if (arrays[kCommon + kFirstColumns].bytes == 0) return working + resident_bytes(archive.size());
  Offset largest = may_page ? 0 : archive.size() - end;
  for (int side = 0; may_page && side < sides; ++side) {
    const auto& first = arrays[kCommon + side * kPerSide + kFirstColumns];
    const auto& counts = arrays[kCommon + side * kPerSide + kRowCounts];
    constexpr Offset kAtOnce = 4096;
    const Offset panels =
        std::min(counts.bytes, first.bytes - Offset{sizeof(Index)}) / Offset{sizeof(Index)};
    for (Offset p = 0; p < panels; p += kAtOnce) {
      const Vector<Index> rows = archive.peek(counts, p, std::min(kAtOnce, panels - p));
      const Vector<Index> columns = archive.peek(first, p, std::ssize(rows) + 1);
      for (Index k = 0; k < count_of(rows); ++k) {
        const Offset width =
            std::clamp<Offset>(Offset{columns[k + 1]} - columns[k], 0, kWidestPanel);
        largest = std::max(largest, width * (width + rows[k]) * Offset{sizeof(F)});
      }
    }
  }
  return resident_bytes(end) + working + std::min(largest, archive.size());
}

}  // namespace

Preamble::Preamble(ArchiveReader& archive) {
  archive.array(notes);
  archive.array(fields);
  require(fields.size() == kFields && std::ranges::min(fields) >= 0, "the properties");
  const auto is = [&](Field field, auto value) {
    return fields[field] == static_cast<Offset>(value);
  };
  require(is(kKind, Kind::kLu) ? is(kSymmetry, Symmetry::kGeneral)
          : is(kKind, Kind::kLdl)
              ? is(kSymmetry, Symmetry::kHermitian) || is(kSymmetry, Symmetry::kComplexSymmetric)
              : is(kKind, Kind::kCholesky) && is(kSymmetry, Symmetry::kHermitian),
          "the kind of factor");
}

template <class A, class F>
Offset save(const Factorization<A, F>& factors, const Matrix<A>& matrix, const Arrowheads* analysed,
            const std::string& notes, std::shared_ptr<Device> device, Team& team) {
  const Offset size = device ? save(factors, matrix, analysed, notes, nullptr, team) : 0;
  ArchiveWriter archive(std::move(device), size, team);
  write_arrays(factors, matrix, analysed, notes, archive);
  for_each_store(factors, [&](const Store<F>& store, const Factors<F>&) {
    if (archive.is_counting()) {
      for (Index p = 0; p < store.panels->size(); ++p) archive.count_panel(store.strips(p));
    } else {
      for_each_panel<F>(store, false, factors.stream_buffers(), team,
                        [&](Index, ConstView<F> values) { archive.panel(values); });
    }
  });
  return archive.finish();
}

template <class A, class F>
Factorization<A, F> load(ArchiveReader& archive, const Preamble& preamble, Offset memory_limit,
                         bool may_page, std::shared_ptr<Arrowheads>& analysed, Team& team) {
  const auto kind = static_cast<Kind>(preamble.fields[Preamble::kKind]);
  if (const Offset least = least_bytes<A, F>(archive, kind, may_page); least > memory_limit)
    throw OverLimit(least);
  Factorization<A, F> factors = read_arrays<A, F>(archive, preamble.fields, analysed, team);
  factors.free_bytes = memory_limit - resident_bytes(archive.position());
  Offset panel_bytes = 0;
  factors.traffic = archive.device()->traffic;
  for_each_store(factors, [&](Store<F>& store, Factors<F>&) {
    store.device = archive.device();
    for (Index p = 0; p < store.panels->size(); ++p) {
      store.position.push_back(archive.skip_panel(store.strips(p)));
      panel_bytes += store.strips(p).bytes();
    }
  });
  archive.finish();

  const Offset solve = solve_bytes<A>(factors.n());
  if (may_page && !factors.is_by_columns() &&
      solve + 5 * kLeastTransferBytes + panel_bytes > factors.free_bytes) {
    archive.device()->bypass_cache();
    factors.keep_in_memory(bytes_to_keep(factors.free_bytes, panel_bytes, solve), team);
    return factors;
  }
  factors.free_bytes -= panel_bytes;
  for_each_store(factors, [&](Store<F>& store, Factors<F>& owner) {
    owner.memory.push_back(keep_panels(store, store.panels->total_entries(),
                                       factors.stream_buffers().read_ahead_bytes, team));
    release(store.device, store.position);
  });
  return factors;
}

#define INSTANTIATE(A, F)                                                               \
  template Offset save(const Factorization<A, F>&, const Matrix<A>&, const Arrowheads*, \
                       const std::string&, std::shared_ptr<Device>, Team&);             \
  template Factorization<A, F> load(ArchiveReader&, const Preamble&, Offset, bool,      \
                                    std::shared_ptr<Arrowheads>&, Team&);
SUPERNODAL_FOR_EACH_PRECISION(INSTANTIATE)
#undef INSTANTIATE

}  // namespace supernodal
