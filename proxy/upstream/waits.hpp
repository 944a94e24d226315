#pragma once

#include <cstdint>
#include <vector>

#include "common/clock.hpp"
#include "routing/core/call.hpp"

namespace keyway {

/// The time that a request spent on one server.
struct Wait {
  Duration total() const { return held + connecting + answering; }

  ServerId server = ServerId::none;
  /// Before it could be sent: behind a replay, or an earlier write of its key.
  Duration held{};
  Duration connecting{};
  Duration answering{};
};

/// One worker's long waits, by the client's request that they were for. The server that kept a
/// request waiting need not be the one that answered it, and what is sent on a request's behalf can
/// outlive it. So backends leave their waits here, and not with the request.
class Waits {
 public:
  /// Shorter ones are not worth noting.
  Duration least() const { return least_; }
  void set_least(Duration least) { least_ = least; }

  /// A request keeps its longest. If very many wait at once, the later ones are not kept.
  void note(Ticket ticket, const Wait& wait, Time now);
  /// It has no server if there was none.
  Wait take(Ticket ticket);

 private:
  struct Entry {
    Ticket ticket = Ticket::none;
    Time noted;
    Wait wait;
  };

  Entry& entry_for(Ticket ticket);

  Duration least_ = Duration::max();
  std::vector<Entry> entries_;
};

}  // namespace keyway
