#include "distributed/part.hpp"

namespace supernodal {
namespace {

class Extraction {
 public:
  Extraction(const Structure& whole, const Mapping& mapping, Part& part)
      : whole_(whole),
        supernodes_(whole.supernodes),
        mapping_(mapping),
        part_(part),
        first_(first_descendants(supernodes_.parent)) {}

  void find_owners() {
    part_.owner.resize(whole_.n());
    for (const Bundle& bundle : mapping_.bundles) {
      for (const Index root : bundle.roots) {
        const Range range = columns_under(root);
        std::fill_n(part_.owner.begin() + range.begin, range.size(), bundle.rank);
      }
    }
    for (const SpreadFront& front : mapping_.fronts) {
      for (Index b = 0; b < front.links; ++b)
        std::fill_n(&part_.owner[front.list[front.cuts[b]]], front.block(b).size(),
                    front.owners[b]);
    }
  }

  void number_variables() {
    Vector<char> is_above(whole_.n(), 0);
    const auto mark = [&](std::span<const Index> list) {
      for (const Index i : list) is_above[i] = 1;
    };
    for_own_bundles([&](const Bundle& bundle) {
      for (const Index root : bundle.roots) {
        const Range range = columns_under(root);
        for (Index j = range.begin; j < range.end; ++j) part_.global.push_back(j);
        mark(supernodes_.rows(root));
      }
    });
    for (const SpreadFront& front : mapping_.fronts) {
      const auto links = std::span(front.owners).first(front.links);
      if (std::ranges::find(links, part_.rank) != links.end()) mark(front.list);
    }
    for (Index i = 0; i < whole_.n(); ++i) {
      if (is_above[i] != 0) part_.global.push_back(i);
    }
    part_.local.assign(whole_.n(), kNone);
    for (Index i = 0; i < count_of(part_.global); ++i) part_.local[part_.global[i]] = i;
  }

  Structure subtrees() {
    Structure result;
    const auto numbering = std::make_shared<const Numbering>(identity(count_of(part_.global)));
    Arrowheads pattern{{numbering, numbering}, {}};
    for (const Index j : part_.global) {
      add_list(part_.owner[j] == part_.rank ? whole_.pattern->others[j] : std::span<const Index>(),
               pattern.others);
    }
    pattern.others.items.shrink_to_fit();
    result.pattern = std::make_shared<const Arrowheads>(std::move(pattern));
    for_own_bundles([&](const Bundle& bundle) { add_bundle(bundle, result); });
    result.supernodes.indices->items.shrink_to_fit();
    result.flops = mapping_.subtree_flops[part_.rank];
    result.kind = whole_.kind;
    return result;
  }

 private:
  Range columns_under(Index root) const {
    return {supernodes_.first[first_[root]], supernodes_.first[root + 1]};
  }

  template <class Visit>
  void for_own_bundles(Visit visit) const {
    for (const Bundle& bundle : mapping_.bundles) {
      if (bundle.rank == part_.rank) visit(bundle);
    }
  }

  void add_list(std::span<const Index> list, Lists<Index>& to) const {
    for (const Index i : list) to.items.push_back(part_.local[i]);
    to.close();
  }

  // Several subtrees are summed by a node with no columns.
  void add_bundle(const Bundle& bundle, Structure& result) {
    Supernodes& nodes = result.supernodes;
    const auto add = [&](std::span<const Index> list, Index width, Index parent, char opens) {
      add_list(list, *nodes.indices);
      nodes.first.push_back(nodes.first.back() + width);
      nodes.parent.push_back(parent);
      result.opens_parent.push_back(opens);
    };
    const bool is_summed = bundle.front != kNone && bundle.roots.size() > 1;
    Index sum = nodes.size();
    for (const Index root : bundle.roots) sum += root + 1 - first_[root];
    for (const Index root : bundle.roots) {
      const Index shift = nodes.size() - first_[root];
      for (Index s = first_[root]; s <= root; ++s) {
        const Index parent = s < root ? supernodes_.parent[s] + shift : is_summed ? sum : kNone;
        add(supernodes_.front(s), supernodes_.columns(s).size(), parent,
            s < root ? whole_.opens_parent[s] : static_cast<char>(is_summed));
      }
    }
    if (is_summed) add(mapping_.fronts[bundle.front].list, 0, kNone, 0);
    if (bundle.front != kNone) part_.left_fronts.push_back(bundle.front);
  }

  const Structure& whole_;
  const Supernodes& supernodes_;
  const Mapping& mapping_;
  Part& part_;
  const Vector<Index> first_;
};

// At worst a front's blocks are all there before its children's have gone, which are copied to be
// sent and again to be received.
Offset most_entries(const std::vector<SpreadFront>& fronts, Index rank) {
  const auto entries = [](const SpreadFront& front, Index b) {
    return Offset{front.block(b).size()} * count_of(front.from(b));
  };
  const auto held = [&](const SpreadFront& front, Index first) {
    Offset sum = 0;
    for (Index b = first; b < front.blocks(); ++b)
      sum += front.owners[b] == rank ? entries(front, b) : 0;
    return sum;
  };
  Offset now = 0;
  for (const SpreadFront& front : fronts) now += front.links == 0 ? held(front, 0) : 0;
  Offset most = now;
  for (const SpreadFront& front : fronts) {
    if (front.links == 0) continue;
    Offset children = 0;
    for (const Index child : front.children) children += held(fronts[child], fronts[child].links);
    const Offset own = held(front, 0);
    Offset largest = 0;
    for (Index b = 0; own > 0 && b < front.blocks(); ++b)
      largest = std::max(largest, entries(front, b));
    now += own;
    most = std::max(most, now + std::max(children, kLookAhead * largest) + 2 * largest);
    now -= children;
  }
  return most;
}

}  // namespace

Part::Part(const Structure& whole, Mapping mapping, Index own_rank, Team& team)
    : rank(own_rank), numbering(whole.pattern->numbering) {
  Extraction extraction(whole, mapping, *this);
  extraction.find_owners();
  extraction.number_variables();
  team.checkpoint();
  subtrees = std::make_shared<const Structure>(extraction.subtrees());
  fronts = std::move(mapping.fronts);
  spread_entries = most_entries(fronts, rank);
}

Offset Part::bytes() const {
  Offset sum = bytes_of(owner, local, global, fronts) +
               (numbering[kRows] == numbering[kColumns] ? 2 : 4) * bytes_of(owner);
  for (const SpreadFront& front : fronts)
    sum += bytes_of(front.list, front.cuts, front.owners, front.children);
  return sum;
}

}  // namespace supernodal
