#include "proxy/sharing/roster.hpp"

namespace keyway::sharing {
namespace {

/// A call that is answered with the result of some work.
Detached report(Async<bool>& work, Call& call) {
  const bool succeeded = co_await work;
  call.answer(Reply::of(succeeded ? Status::ok : Status::failed));
}

}  // namespace

std::shared_ptr<Link> Roster::new_link(const ServerSettings& settings) {
  const std::shared_ptr<Link>& link = links.emplace_back(std::make_shared<Link>(settings, context));
  if (background.stopped()) {
    link->stop();
  }
  return link;
}

Async<bool> Roster::is_prompt(Member member) const {
  const Time sent = now();
  const config::Health& settings = member.link->settings().upstream.health;
  ServerState& server = *member.state;
  Subcall question({.command = Command::version}, {});
  co_await question.ask(*member.link);
  if (!member.link->silent()) {
    server.health.answered();
    co_return question.reply.fault != Fault::down &&
        !context.fleet.is_too_slow(server, member.link->latency(), settings, now());
  }
  if (question.reply.fault == Fault::connection && !question.reply.maybe_executed) {
    server.health.refused(now(), "cannot be reached", settings);
  } else {
    server.health.stalled(sent, now(), "does not answer", settings);
  }
  wake_backend(member);
  co_return false;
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
