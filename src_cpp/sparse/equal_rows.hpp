// Two equal rows make a matrix singular, whatever rounding makes of its pivots.
#pragma once

#include <bit>

#include "sparse/matrix.hpp"

namespace supernodal {

// Two of the caller's rows that are equal, but perhaps for a sign and a power of two.
template <class T>
std::optional<std::pair<Index, Index>> find_equal_rows(const Matrix<T>& a, Team& team) {
  using Wide = std::complex<double>;
  const Numbering& rows = *a.pattern->numbering[kRows];
  Vector<double> unit(a.n(), 0.0);  // the sign and power of two of each row's first nonzero
  // visit(i, j, b_ij / unit_i) for the nonzeros. Each row's come in order.
  const auto for_each_nonzero = [&](auto visit) {
    a.for_each_entry(
        [&](Index i, Index j, Wide value) {
          if (value == Wide{}) return;
          const double part = value.real() != 0 ? value.real() : value.imag();
          if (unit[i] == 0) unit[i] = std::copysign(std::exp2(std::logb(part)), part);
          visit(i, j, value / unit[i] + Wide{});  // the sum turns -0 into 0
        },
        &team);
  };
  Vector<std::pair<std::uint64_t, Index>> hashes(a.n());
  for (Index i = 0; i < a.n(); ++i) hashes[i].second = i;
  for_each_nonzero([&](Index i, Index j, Wide value) {
    for (const double word : {j + 1.0, value.real(), value.imag()}) {
      const std::uint64_t mixed = hashes[i].first ^ std::bit_cast<std::uint64_t>(word);
      hashes[i].first = std::rotl((mixed ^ mixed >> 32) * 0x9E3779B97F4A7C15, 29);
    }
  });
  // A row with a part in the remainder is not the caller's row.
  for (const auto& entry : a.remainder) unit[rows.position[entry.row]] = 0;
  std::erase_if(hashes, [&](const auto& hash) { return unit[hash.second] == 0; });
  std::ranges::sort(hashes);
  const auto match = std::ranges::adjacent_find(hashes, {}, [](const auto& h) { return h.first; });
  if (match == hashes.end()) return std::nullopt;
  const std::array pair{match[0].second, match[1].second};
  std::array<Vector<std::pair<Index, Wide>>, 2> entries;
  std::ranges::fill(unit, 0.0);
  for_each_nonzero([&](Index i, Index j, Wide value) {
    if (i == pair[0] || i == pair[1]) entries[i == pair[1] ? 1 : 0].emplace_back(j, value);
  });
  if (entries[0] != entries[1]) return std::nullopt;
  return std::minmax({rows.order[pair[0]], rows.order[pair[1]]});
}

}  // namespace supernodal
