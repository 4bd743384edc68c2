// Writes a solver to an archive, and reads one back. docs/file-format.md lists the arrays.
#pragma once

#include "factor/factorization.hpp"
#include "saving/archive.hpp"

namespace supernodal {

// The first two arrays, which say how to read the rest.
struct Preamble {
  enum Field : std::uint8_t {
    kMatrixScalar,
    kFactorScalar,
    kKind,
    kSymmetry,
    kSingletons,
    kNonzeros,
    kDelayed,
    kFields
  };

  std::string notes;  // the Python layer's
  Vector<Offset> fields;

  explicit Preamble(ArchiveReader& archive);
};

// LAPACK's letter.
template <class T>
inline constexpr char kScalarCode =
    kIsComplex<T> ? (sizeof(T) == 8 ? 'c' : 'z') : (sizeof(T) == 4 ? 's' : 'd');

// Returns the size of the file. Without a device, does no more than that. `matrix` is the
// solver's own, or what an update has made of it. `analysed` is what a refactorization may use
// beyond its pattern, in the caller's numbering; it may be null.
template <class A, class F>
Offset save(const Factorization<A, F>& factors, const Matrix<A>& matrix, const Arrowheads* analysed,
            const std::string& notes, std::shared_ptr<Device> device, Team& team);

// The panels stay in the file if they do not fit the limit and `may_page`. Throws Damaged or
// OverLimit.
template <class A, class F>
Factorization<A, F> load(ArchiveReader& archive, const Preamble& preamble, Offset memory_limit,
                         bool may_page, std::shared_ptr<Arrowheads>& analysed, Team& team);

}  // namespace supernodal
