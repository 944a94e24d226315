#include "proxy/sharing/roster.hpp"

#include <algorithm>

#include "proxy/sharing/keeper.hpp"

namespace keyway::sharing {
namespace {

/// A call that is answered with the result of some work.
Detached report(Async<bool>& work, Call& call) {
  const bool succeeded = co_await work;
  call.answer(Reply::of(succeeded ? Status::ok : Status::failed));
}

}  // namespace

std::vector<KeeperPtr> Roster::keepers_for(MemberId server) const {
  std::vector<KeeperPtr> others = keepers;
  std::erase_if(others, [server](const KeeperPtr& keeper) { return keeper->id() == server; });
  return others;
}

bool Roster::has_log(MemberId server) const {
  return std::ranges::any_of(keepers, [server](const KeeperPtr& keeper) {
    return keeper->id() != server && keeper->log_of(server) != nullptr;
  });
}

Async<bool> together(std::vector<Async<bool>> pieces) {
  Subcalls calls(pieces.size());
  for (std::size_t index = 0; index < pieces.size(); ++index) {
    const Sender sender{[&](Call& call) { report(pieces[index], call); }};
    calls[index].start(sender);
  }
  bool all = true;
  for (Subcall& call : calls) {
    co_await call.finished();
    all = all && call.reply.ok();
  }
  co_return all;
}

}  // namespace keyway::sharing
