#include "distributed/mapping.hpp"

#include <cmath>
#include <numeric>

#include "dense/view.hpp"
#include "runtime/team.hpp"
#include "runtime/tuning.hpp"

namespace supernodal {
namespace {

// The ranks on the two sides of a division may differ by this share of all that a rank has to do.
constexpr double kImbalance = 0.04;
// Each further trial spreads one more front over all the ranks, where it is less efficient.
constexpr int kMostTrials = 32;
// Blocks are as narrow as gives each rank so many: the links form a chain, which must be short
// beside the updates. But the kernel needs about a quarter of its usual depth.
constexpr Index kBlocksPerRank = 8;
constexpr Index kNarrowestDivisor = 4;

class Mapper {
 public:
  Mapper(const Supernodes& supernodes, Index ranks, Team& team)
      : supernodes_(supernodes),
        team_(team),
        work_(supernodes.size(), 0.0),
        front_of_(supernodes.size(), kNone),
        is_bundled_(supernodes.first.back(), 0) {
    const Index none = supernodes.size();
    const auto parent = [&](Index s) {
      return supernodes.parent[s] == kNone ? none : supernodes.parent[s];
    };
    children_ = group_into_lists<Index>(none + 1, [&](auto put) {
      for (Index s = 0; s < none; ++s) put(parent(s), s);
    });
    work_.push_back(0);
    flops_ = work_;
    for (Index s = 0; s < none; ++s) {
      const double width = supernodes.columns(s).size();
      const double below = count_of(supernodes.rows(s));
      work_[parent(s)] += work_[s] += front_work(width, below);
      flops_[parent(s)] += flops_[s] +=
          link_flops(width + below, width) + block_flops(below, below, width);
    }
    mapping.subtree_flops.assign(ranks, 0.0);
    tolerance_ = kImbalance * work_[none] / ranks;
    map({children_[none].begin(), children_[none].end()}, {0, ranks});
  }

  Mapping mapping;

 private:
  struct Division {
    std::array<Vector<Index>, 2> forests;
    Index first_ranks;  // how many the first forest gets
    double unevenness;  // between the work of a rank on one side and on the other
  };

  bool is_lighter(Index s, Index t) const {
    return std::pair(work_[s], t) < std::pair(work_[t], s);
  }

  // The ranks are divided between two parts of the forest in proportion to their work. While no
  // division is even, the heaviest root is spread over them all, and its children join the forest.
  void map(Vector<Index> forest, Range ranks) {
    team_.checkpoint();
    if (ranks.size() == 1) return bundle(std::move(forest), ranks.begin);
    const auto lighter = [&](Index s, Index t) { return is_lighter(s, t); };
    std::ranges::make_heap(forest, lighter);
    double total = 0;
    for (const Index s : forest) total += work_[s];
    Vector<Index> spread;
    for (int trials = 0; !forest.empty();) {
      const Index heaviest = forest.front();
      // No division is even if the others would leave even one rank short.
      if (work_[heaviest] / (ranks.size() - 1) <= total - work_[heaviest] + tolerance_) {
        Division division = divide(forest, ranks.size());
        if (division.unevenness <= tolerance_ || ++trials == kMostTrials) {
          const Index middle = ranks.begin + division.first_ranks;
          map(std::move(division.forests[0]), {ranks.begin, middle});
          map(std::move(division.forests[1]), {middle, ranks.end});
          break;
        }
      }
      std::ranges::pop_heap(forest, lighter);
      forest.pop_back();
      total -= work_[heaviest];
      spread.push_back(heaviest);
      for (const Index child : children_[heaviest]) {
        total += work_[child];
        forest.push_back(child);
        std::ranges::push_heap(forest, lighter);
      }
    }
    std::ranges::sort(spread);
    add_fronts(spread, ranks);
  }

  // From the heaviest on, each subtree goes to the half of the ranks that has less to do.
  Division divide(Vector<Index> forest, Index ranks) const {
    std::ranges::sort(forest, [&](Index s, Index t) { return is_lighter(t, s); });
    const std::array halves{ranks - ranks / 2, ranks / 2};
    Division result{};
    std::array<double, 2> load{};
    for (const Index s : forest) {
      const int k = (load[0] + work_[s]) / halves[0] <= (load[1] + work_[s]) / halves[1] ? 0 : 1;
      load[k] += work_[s];
      result.forests[k].push_back(s);
    }
    const double mean = (load[0] + load[1]) / ranks;
    result.first_ranks = std::clamp(static_cast<Index>(std::lround(load[0] / mean)), 1, ranks - 1);
    result.unevenness =
        std::abs(load[0] / result.first_ranks - load[1] / (ranks - result.first_ranks));
    return result;
  }

  // Siblings are summed where they are, as long as that takes less memory than keeping them apart.
  // It does not repay the extra assembly for just two.
  void bundle(Vector<Index> forest, Index rank) {
    std::ranges::sort(forest, {}, [&](Index s) { return std::pair(supernodes_.parent[s], s); });
    for (const Index s : forest) mapping.subtree_flops[rank] += flops_[s];
    for (Index begin = 0, end = 0; begin < count_of(forest); begin = end) {
      const Index parent = supernodes_.parent[forest[begin]];
      Vector<Index> rows;
      for (double apart = 0; end < count_of(forest); ++end) {
        if (supernodes_.parent[forest[end]] != parent) break;
        const std::span<const Index> more = supernodes_.rows(forest[end]);
        const auto is_new = [&](Index i) { return is_bundled_[i] == 0; };
        const double order = count_of(rows) + std::ranges::count_if(more, is_new);
        apart += static_cast<double>(more.size()) * count_of(more);
        if (order * order > apart) break;
        std::ranges::copy_if(more, std::back_inserter(rows), is_new);
        for (const Index i : more) is_bundled_[i] = 1;
      }
      for (const Index i : rows) is_bundled_[i] = 0;
      if (end - begin == 2) rows.resize(supernodes_.rows(forest[--end - 1]).size());
      std::ranges::sort(rows);
      mapping.bundles.push_back({rank, {forest.begin() + begin, forest.begin() + end}});
      if (parent == kNone) continue;
      mapping.bundles.back().front = front_of_[forest[begin]] = count_of(mapping.fronts);
      SpreadFront& left = mapping.fronts.emplace_back(SpreadFront{std::move(rows), 0, {}, {}});
      for (Index j = 0; j < count_of(left.list); j += tuning().contribution_width)
        left.cuts.push_back(j);
      left.owners.assign(left.cuts.size(), rank);
      left.cuts.push_back(count_of(left.list));
    }
  }

  // A front that is no larger than a block is left whole. A run of those, as in a band, is cut into
  // one stretch for each rank.
  void add_fronts(const Vector<Index>& nodes, Range ranks) {
    const Index widest = tuning().contribution_width;
    const auto small_entries = [&](Index s) {
      const Offset height = count_of(supernodes_.front(s));
      return height <= widest ? height * supernodes_.columns(s).size() : 0;
    };
    Offset total = 0;
    for (const Index s : nodes) total += small_entries(s);
    Offset before = 0;
    for (const Index s : nodes) {
      const std::span<const Index> list = supernodes_.front(s);
      SpreadFront front{{list.begin(), list.end()}, 0, Vector<Index>(1, 0), {}};
      const bool is_small = small_entries(s) > 0;
      const Index width = is_small ? widest
                                   : std::clamp(count_of(list) / (kBlocksPerRank * ranks.size()),
                                                ceil_div(widest, kNarrowestDivisor), widest);
      front.links = cut(supernodes_.columns(s).size(), width, front.cuts);
      const Index blocks = front.links + cut(count_of(supernodes_.rows(s)), width, front.cuts);
      if (is_small) {
        front.owners.assign(blocks,
                            ranks.begin + static_cast<Index>(before * ranks.size() / total));
        before += small_entries(s);
      } else {
        deal(front, blocks, ranks);
      }
      for (const Index child : children_[s]) {
        if (front_of_[child] != kNone) front.children.push_back(front_of_[child]);
      }
      front_of_[s] = count_of(mapping.fronts);
      mapping.fronts.push_back(std::move(front));
    }
  }

  // Returns the number of blocks.
  static Index cut(Index columns, Index width, Vector<Index>& cuts) {
    const Index blocks = ceil_div(columns, width);
    const Index first = cuts.back();
    for (Index b = 0; b < blocks; ++b) cuts.push_back(first + piece_of(columns, blocks, b).end);
    return blocks;
  }

  // The links go round in turn, since each waits for the one before. The other blocks, which come
  // by falling work, even the load out.
  void deal(SpreadFront& front, Index blocks, Range ranks) {
    Vector<double> load(ranks.size(), 0.0);
    for (Index b = 0; b < blocks; ++b) {
      const Index k = b < front.links
                          ? static_cast<Index>(links_dealt_++ % ranks.size())
                          : static_cast<Index>(std::ranges::min_element(load) - load.begin());
      const Range block = front.block(b);
      const double height = count_of(front.from(b));
      load[k] += block_flops(height, block.size(), std::min(block.begin, front.own()));
      if (b < front.links) load[k] += link_flops(height, block.size());
      front.owners.push_back(ranks.begin + k);
    }
  }

  const Supernodes& supernodes_;
  Team& team_;
  Lists<Index> children_;  // of each node, and then the roots
  Vector<double> work_;    // of each subtree, and then of all
  Vector<double> flops_;   // the same without the overheads
  Vector<Index> front_of_;
  Vector<char> is_bundled_;  // for each variable; all zero between bundles
  double tolerance_ = 0;
  Offset links_dealt_ = 0;
};

}  // namespace

Mapping map_to_ranks(const Supernodes& supernodes, Index ranks, Team& team) {
  return std::move(Mapper(supernodes, ranks, team).mapping);
}

Vector<Index> first_descendants(const Forest& parent) {
  Vector<Index> first = identity(count_of(parent));
  for (Index s = 0; s < count_of(parent); ++s) {
    if (parent[s] != kNone) first[parent[s]] = std::min(first[parent[s]], first[s]);
  }
  return first;
}

}  // namespace supernodal
