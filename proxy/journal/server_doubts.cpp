#include "proxy/journal/server_doubts.hpp"

namespace keyway {

bool ServerDoubts::enrol(ServerJournal& server, MemberId member) {
  const std::scoped_lock guard(table_.mutex);
  const bool is_new = server.member_.exchange(member) != member;
  server.doubts_ += is_new ? 1 : 0;
  return is_new;
}

void ServerDoubts::withdraw(ServerJournal& server) {
  const std::scoped_lock guard(table_.mutex);
  server.member_ = MemberId::none;
  server.hold_is_shared_ = false;
  outbox_.take_back_all(server);
  vouch(server, server.doubts());
}

void ServerDoubts::doubt(ServerJournal& server) {
  const std::scoped_lock guard(table_.mutex);
  raise_doubt(server);
}

void ServerDoubts::raise_doubt(ServerJournal& server) {
  if (server.shared()) {
    ++server.doubts_;
    outbox_.wake();
  }
}

void ServerDoubts::vouch(ServerJournal& server, std::uint32_t doubts) {
  server.vouched_ = doubts;
}

}  // namespace keyway
