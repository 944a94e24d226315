#include "proxy/sharing/record.hpp"

#include <algorithm>

namespace keyway::sharing {
namespace {

/// Three keepers make seven sets.
constexpr std::ptrdiff_t most_idle_chains = 8;
constexpr unsigned chain_order_shift = 32;

bool is_idle(const std::pair<const std::uint64_t, Chain>& chain) {
  return chain.second.open.empty();
}

void drop_closed(Chain& chain) {
  std::erase_if(chain.open, [&](const Log& log) { return log.number <= chain.closed.number; });
}

}  // namespace

void Chain::close(const std::set<std::uint64_t>& ids, const std::set<std::uint64_t>& not_sealed) {
  const auto rest =
      std::ranges::find_if(open, [&](const Log& log) { return !ids.contains(log.id); });
  for (auto log = open.begin(); log != rest; ++log) {
    if (rest == open.end() || log->number < rest->number) {
      closed = {log->number, log->id};
      unsealed = not_sealed.contains(log->id) ? log->number : unsealed;
    }
  }
  drop_closed(*this);
}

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
    chain.open.insert(theirs.open.begin(), theirs.open.end());
    drop_closed(chain);
  }
  while (std::ranges::count_if(chains, is_idle) > most_idle_chains) {
    chains.erase(std::ranges::find_if(chains, is_idle));
  }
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

void merge(Record& record, const Record& other) {
  for (const auto& [server, entry] : other) {
    record[server].merge(entry);
  }
}

}  // namespace keyway::sharing
