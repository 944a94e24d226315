#include "proxy/sharing/record.hpp"

#include <algorithm>
#include <functional>

namespace keyway::sharing {
namespace {

/// Three keepers make seven sets.
constexpr std::size_t kept_idle_chains = 8;
constexpr unsigned chain_order_shift = 32;

bool is_idle(const std::pair<const std::uint64_t, Chain>& chain) {
  return chain.second.open.empty();
}

void drop_closed(Chain& chain) {
  std::erase_if(chain.open, [&](const Log& log) { return log.number <= chain.closed.number; });
}

/// A chain is all that tells other copies of the record that its logs are closed, so those that
/// were closed last must stay.
void forget_idle(std::map<std::uint64_t, Chain>& chains) {
  std::vector<std::uint64_t> turns;
  for (const auto& each : chains) {
    if (is_idle(each)) {
      turns.push_back(each.second.turn);
    }
  }
  if (turns.size() > kept_idle_chains) {
    std::ranges::sort(turns, std::greater{});
    std::erase_if(chains, [&](const auto& each) {
      return is_idle(each) && each.second.turn < turns[kept_idle_chains - 1];
    });
  }
}

}  // namespace

bool Chain::vouches_for(const Log& log) const {
  return closed.id == log.id ||
         (open.contains(log) && std::ranges::count(open, log.number, &Log::number) == 1);
}

void Entry::merge(const Entry& other) {
  stamp = std::max(stamp, other.stamp);
  course = std::max(course, other.course);
  latest = std::max(latest, other.latest);
  listing = std::max(listing, other.listing);
  late = std::max(late, other.late);
  for (const auto& [id, theirs] : other.chains) {
    Chain& chain = chains.try_emplace(id, theirs).first->second;
    chain.closed = std::max(chain.closed, theirs.closed);
    chain.unsealed = std::max(chain.unsealed, theirs.unsealed);
    chain.turn = std::max(chain.turn, theirs.turn);
    chain.open.insert(theirs.open.begin(), theirs.open.end());
    drop_closed(chain);
  }
  forget_idle(chains);
}

bool Entry::has_logs() const {
  return !std::ranges::all_of(chains, is_idle);
}

bool Entry::is_held() const {
  return std::ranges::any_of(
      chains, [](const auto& each) { return each.second.keepers.empty() && !is_idle(each); });
}

const std::pair<const std::uint64_t, Chain>* Entry::chain_on(
    const std::vector<MemberId>& keepers) const {
  const auto found = std::ranges::find_if(
      chains, [&](const auto& each) { return each.second.keepers == keepers; });
  return found != chains.end() ? &*found : nullptr;
}

void Entry::open(const std::vector<MemberId>& keepers, std::uint64_t id, std::uint64_t author) {
  // A new chain comes last, and is partly random: an earlier one may have been forgotten here.
  const std::uint64_t order = chains.empty() ? 0 : chains.rbegin()->first >> chain_order_shift;
  const auto* const known = chain_on(keepers);
  Chain& chain =
      chains[known != nullptr ? known->first
                              : (order + 1) << chain_order_shift | id >> chain_order_shift];
  chain.keepers = keepers;
  const Log& last = chain.open.empty() ? chain.closed : *chain.open.rbegin();
  chain.open.insert({last.number + 1, id, author});
}

void Entry::close(const std::set<std::uint64_t>& ids, const std::set<std::uint64_t>& not_sealed) {
  std::uint64_t turn = 0;
  for (const auto& [id, chain] : chains) {
    turn = std::max(turn, chain.turn + 1);
  }
  for (auto& [id, chain] : chains) {
    const auto rest =
        std::ranges::find_if(chain.open, [&](const Log& log) { return !ids.contains(log.id); });
    for (auto log = chain.open.begin(); log != rest; ++log) {
      if (rest == chain.open.end() || log->number < rest->number) {
        chain.closed = {log->number, log->id};
        chain.unsealed = not_sealed.contains(log->id) ? log->number : chain.unsealed;
        chain.turn = turn;
      }
    }
    drop_closed(chain);
  }
}

void merge(Record& record, const Record& other) {
  for (const auto& [server, entry] : other) {
    record[server].merge(entry);
  }
}

}  // namespace keyway::sharing
