// The elimination of a spread front. The owner of a link has the whole of its columns, so it tests
// pivots against the threshold as one machine would, and what it delays goes to the next link. The
// finished link is broadcast by a binary tree, and each rank updates its own blocks.
#pragma once

#include <deque>

#include "distributed/handover.hpp"
#include "multifrontal/elimination.hpp"

namespace supernodal {

// What all the spread fronts on a rank have in common.
template <class T>
struct SpreadContext {
  FrontRules rules;
  PartFactors<T>& factors;
  Holdings<T>& holdings;
  Handover<T>& handover;
  PerWorker<FrontWorkspace<T>>& workspaces;
  Channel& channel;
  Team& team;
};

template <class T>
class SpreadElimination {
 public:
  // The first link has taken in what the children delayed.
  SpreadElimination(const SpreadFront& front, std::vector<HeldFront<T>> blocks,
                    const SpreadContext<T>& context)
      : front_(front),
        context_(context),
        channel_(context.channel),
        sides_(context.factors.links.sides()),
        blocks_(std::move(blocks)),
        applied_(blocks_.size(), 0) {
    for (Index b = 0; b < front.blocks(); ++b) {
      if (blocks_[b]) own_.push_back(b);
    }
  }

  // Look-ahead: the rank's next link comes before all else, so that the others need not wait for
  // it. Each block takes the links in order, whenever they come, so the bits are always the same.
  Remains<T> run() {
    for (Index next = 0; !own_.empty();) {
      context_.team.checkpoint();
      channel_.poll(false);
      take_arrivals();
      const bool has_link = next < count_of(own_) && own_[next] < front_.links;
      if (has_link && applied_[own_[next]] == own_[next]) {
        eliminate(own_[next++]);
      } else if (has_link && applied_[own_[next]] < arrived()) {
        update(own_[next]);
      } else if (!panels_.empty()) {
        finish_oldest(next);
      } else if (arrived() < needed()) {
        channel_.poll(true);
      } else {
        break;
      }
    }
    Remains<T> remains{std::vector<HeldBlock<T>>(blocks_.size()), std::move(delayed_)};
    for (const Index b : own_) {
      if (b >= front_.links)
        remains.blocks[b] = {blocks_[b], {blocks_[b]->side(0), blocks_[b]->side(sides_ - 1)}};
    }
    return remains;
  }

 private:
  struct Header {
    Index width;  // with the columns that were delayed to it
    Index pivots;
  };

  // An eliminated link.
  struct Panel {
    SharedArray<Header> header;
    std::array<SharedArray<T>, 2> side;  // its pivots' columns
    SharedArray<T> diagonal;             // for LDL, the pivots and then the couplings
  };

  // The link that is on its way here.
  struct Arrival {
    Panel panel;
    Offset begin;  // the numbers of the messages that are awaited
    Offset end;
    bool has_header = false;
  };

  Index arrived() const { return oldest_ + count_of(panels_); }
  Index needed() const { return std::min(front_.links, own_.back()); }
  Index height_of(Index k, const Header& header) const {
    return header.width + count_of(front_.from(k + 1));
  }

  // The owner, then the ranks with later blocks. The next link's owner is the first to be served.
  Vector<Index> audience(Index k) const {
    Vector<Index> ranks;
    for (Index b = k; b < front_.blocks() && count_of(ranks) < channel_.ranks; ++b) {
      if (std::ranges::find(ranks, front_.owners[b]) == ranks.end())
        ranks.push_back(front_.owners[b]);
    }
    return ranks;
  }
  Index place_among(const Vector<Index>& ranks) const {
    return static_cast<Index>(std::ranges::find(ranks, channel_.rank) - ranks.begin());
  }

  // transfer(array, entries) for each part that follows the header.
  template <class Transfer>
  void for_parts(Index k, Panel& panel, Transfer transfer) const {
    const Offset pivots = panel.header->pivots;
    for (int side = 0; side < sides_; ++side)
      transfer(panel.side[side], pivots * height_of(k, *panel.header));
    if (context_.rules.kind == Kind::kLdl) transfer(panel.diagonal, 2 * pivots);
  }

  void pass_on(Index k, Panel panel) {
    const Vector<Index> ranks = audience(k);
    const Index first = 2 * place_among(ranks) + 1;
    for (Index child = first; child < std::min(first + 2, count_of(ranks)); ++child) {
      channel_.send(ranks[child], panel.header, 1);
      for_parts(k, panel, [&](const SharedArray<T>& values, Offset entries) {
        channel_.send(ranks[child], values, entries);
      });
    }
    panels_.push_back(std::move(panel));
  }

  void take_arrivals() {
    for (Index k = arrived(); k < needed() && front_.owners[k] != channel_.rank; k = arrived()) {
      if (arrival_ ? !channel_.are_done(arrival_->begin, arrival_->end)
                   : count_of(panels_) >= kLookAhead) {
        return;
      }
      if (arrival_ && arrival_->has_header) {
        pass_on(k, std::move(std::exchange(arrival_, std::nullopt)->panel));
        continue;
      }
      const Vector<Index> ranks = audience(k);
      const Index from = ranks[(place_among(ranks) - 1) / 2];
      const Offset begin = channel_.posted();
      if (arrival_) {
        expect_body(k, from);
      } else {
        arrival_.emplace().panel.header = shared_array(Buffer<Header>(1));
        channel_.receive(from, arrival_->panel.header, 1);
      }
      arrival_->begin = begin;
      arrival_->end = channel_.posted();
      channel_.poll(false);
    }
  }

  void expect_body(Index k, Index from) {
    arrival_->has_header = true;
    const Header header = *arrival_->panel.header;
    if (header.width > front_.block(k).size()) context_.holdings.note_delays();
    for_parts(k, arrival_->panel, [&](SharedArray<T>& values, Offset entries) {
      values = context_.holdings.array(entries);
      channel_.receive(from, values, entries);
    });
    if (k + 1 < front_.links && front_.owners[k + 1] == channel_.rank)
      incoming_ = context_.handover.expect(from, header.width - header.pivots, front_.from(k + 1));
  }

  // Applies the oldest panel to one more block, or drops it if none is left.
  void finish_oldest(Index next) {
    for (cursor_ = std::max(cursor_, next); cursor_ < count_of(own_); ++cursor_) {
      if (applied_[own_[cursor_]] == oldest_) return update(own_[cursor_]);
    }
    panels_.pop_front();
    ++oldest_;
    cursor_ = 0;
  }

  void update(Index b) {
    const Index k = applied_[b]++;
    const Panel& panel = panels_[k - oldest_];
    const Header header = *panel.header;
    if (header.pivots == 0) return;
    const Front<T>& block = *blocks_[b];
    const auto rows = [&](int side) {
      const View<T> all(panel.side[side].get(), height_of(k, header), header.pivots);
      return all.rows_from(all.rows - block.height());
    };
    const T* pivots = panel.diagonal.get();
    const FrontUpdate<T> update{context_.rules.kind,
                                context_.rules.hermitian,
                                {rows(0), rows(sides_ - 1)},
                                pivots,
                                pivots == nullptr ? nullptr : pivots + header.pivots,
                                context_.workspaces,
                                context_.team};
    for (int side = 0; side < sides_; ++side)
      update.apply_to_block(side, {0, block.own}, block.side(side));
    count(block_flops(block.height(), block.own, header.pivots));
  }

  void count(double flops) { context_.factors.flops += sides_ * flops; }

  void eliminate(Index k) {
    Handover<T>& handover = context_.handover;
    const std::span<const Index> list = front_.from(k);
    if (k > 0 && front_.owners[k - 1] != channel_.rank)
      delayed_ = handover.accept(front_.owners[k - 1], std::exchange(incoming_, {}), list);
    HeldFront<T> link = handover.joined({&delayed_, 1}, std::exchange(blocks_[k], {}), list);
    delayed_ = {};
    FrontWorkspace<T>& work = context_.workspaces.mine();
    for (int side = 0; side < sides_; ++side) {
      work.variables[side] = link->delayed_variables[side];
      work.variables[side].insert(work.variables[side].end(), list.begin(), list.end());
    }
    Elimination<T> elimination(context_.rules, *link, context_.workspaces, context_.team);
    const Header header{link->width(), elimination.factor()};
    count(link_flops(link->height(), header.pivots));
    Factors<T>& links = context_.factors.links;
    links.growth = std::max(links.growth, elimination.growth());
    const bool is_last = k + 1 == front_.links;
    if (header.pivots < header.width) {
      // Each counts once for a front, as on one machine.
      links.delayed_pivots += is_last ? header.width - header.pivots : 0;
      link = split_off_delayed(*link, header.pivots, work);
    }
    pass_on(k, keep(link, header, work));
    if (!is_last && front_.owners[k + 1] != channel_.rank)
      handover.send(front_.owners[k + 1], std::exchange(delayed_, {}), front_.from(k + 1));
  }

  // Returns the pivots' columns alone.
  HeldFront<T> split_off_delayed(const Front<T>& link, Index pivots,
                                 const FrontWorkspace<T>& work) {
    Holdings<T>& holdings = context_.holdings;
    holdings.note_delays();
    delayed_ = holdings.front(link.width() - pivots, 0, link.rows());
    delayed_->take_last(link, delayed_->delayed);
    const HeldFront<T> rest = holdings.front(0, pivots, work.variables[0]);
    rest->list = {};  // which does not last
    for (int side = 0; side < sides_; ++side) {
      const auto variables = work.variables[side].begin();
      delayed_->delayed_variables[side].assign(variables + pivots, variables + link.width());
      copy<T>(link.side(side).columns_in({0, pivots}), rest->side(side));
    }
    return rest;
  }

  // Adds the link to the factor.
  Panel keep(const HeldFront<T>& link, Header header, const FrontWorkspace<T>& work) {
    Panel panel{shared_array(Vector<Header>(1, header)), {}, {}};
    Factors<T>& links = context_.factors.links;
    SweepStep<T> step{SweepStep<T>::Action::kSolve, kNone, {}, links.eliminated(), {}, link};
    for (int side = 0; side < sides_; ++side) {
      step.rows[side] = work.variables[side];
      step.panel[side] = link->side(side);
      panel.side[side] = {link, step.panel[side].data};
    }
    if (header.pivots > 0) context_.factors.steps.push_back(std::move(step));
    std::copy_n(work.pivots.begin(), header.pivots, std::back_inserter(links.pivots));
    if (context_.rules.kind != Kind::kLdl) return panel;
    std::copy_n(work.couplings.begin(), header.pivots, std::back_inserter(links.couplings));
    panel.diagonal = shared_array(Buffer<T>(2 * Offset{header.pivots}));
    std::copy_n(work.couplings.begin(), header.pivots,
                std::copy_n(work.pivots.begin(), header.pivots, panel.diagonal.get()));
    return panel;
  }

  const SpreadFront& front_;
  const SpreadContext<T>& context_;
  Channel& channel_;
  const int sides_;
  std::vector<HeldFront<T>> blocks_;
  Vector<Index> own_;      // the numbers of this rank's blocks
  Vector<Index> applied_;  // for each block, how many links have updated it
  std::deque<Panel> panels_;
  Index oldest_ = 0;  // the link of the first of those
  Index cursor_ = 0;  // among this rank's blocks, the first that may still need it
  std::optional<Arrival> arrival_;
  typename Handover<T>::Incoming incoming_;  // for this rank's next link
  HeldFront<T> delayed_;                     // by the last link, if that was here
};

}  // namespace supernodal
