#include "proxy/upstream/waits.hpp"

#include <utility>

namespace keyway {
namespace {

constexpr std::size_t kept_waits = 1024;
/// A wait that is not taken by then was most likely for a request that had been answered already.
constexpr std::chrono::seconds claim_period{2};

}  // namespace

Waits::Entry& Waits::entry_for(Ticket ticket) {
  entries_.resize(kept_waits);
  return entries_[static_cast<std::size_t>(ticket) % kept_waits];
}

void Waits::note(Ticket ticket, const Wait& wait, Time now) {
  if (ticket == Ticket::none || wait.total() < least_) {
    return;
  }
  Entry& entry = entry_for(ticket);
  if (entry.ticket == ticket ? wait.total() > entry.wait.total()
                             : now >= entry.noted + claim_period) {
    entry = {ticket, now, wait};
  }
}

Wait Waits::take(Ticket ticket) {
  Entry& entry = entry_for(ticket);
  return entry.ticket == ticket ? std::exchange(entry, {}).wait : Wait{};
}

}  // namespace keyway
