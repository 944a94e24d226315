#include "proxy/upstream/gate.hpp"

#include <algorithm>

#include "routing/core/backend.hpp"

namespace keyway {
namespace {

constexpr std::size_t max_parked = 4096;
constexpr std::size_t replay_window = 256;
/// Other workers clear keys without telling this one, so it looks again this often.
constexpr std::chrono::milliseconds parked_poll{2};
constexpr std::chrono::milliseconds journal_poll{100};

}  // namespace

Gate::Gate(const ServerSettings& settings, ServerState& server, const BackendContext& context,
           Owner& owner)
    : settings_(settings),
      server_(server),
      context_(context),
      owner_(owner),
      deletes_(context.fleet.journal().deletes()),
      step_(context.scheduler, [this] { step(); }),
      alarm_(context.scheduler, [this] { step(); }) {}

void Gate::pass(Call& call, Time since) {
  admit({&call, since});
}

void Gate::release(const Key& key) {
  reserved_.erase(std::ranges::find(reserved_, key.hash()));
  if (!parked_.empty()) {
    step_.request();
  }
}

void Gate::stop() {
  stopped_ = true;
  step();
}

void Gate::admit(Parked waiting) {
  const Key& key = waiting.call->request.key;
  const Time now = context_.scheduler.now();
  // The wait for a clearance, which a silent keeper prolongs, is not this server's time.
  if (std::exchange(waiting.lacks_clearance, !is_cleared()) && !waiting.lacks_clearance) {
    waiting.since = now;
  }
  // A doubt can end in any stage, but lasts for as long as the server is down.
  const bool is_known =
      is_cleared() && (!server_.journal->in_doubt() || !server_.is_sound() || settings_.away);
  const bool is_next = is_known && !parked_keys_.contains(key.hash());
  if (stopped_ || (is_next && !owner_.takes(*waiting.call))) {
    owner_.turn_away(*waiting.call, Fault::down, waiting.since);
    return;
  }
  if (is_next && !server_.journal->in_doubt() && std::ranges::count(reserved_, key.hash()) == 0) {
    const OwedDeletes::Admission admission = owner_.can_carry(key)
                                                 ? deletes_.admit(*server_.journal, key.view())
                                                 : OwedDeletes::Admission::clear;
    if (admission == OwedDeletes::Admission::clear) {
      owner_.dispatch(*waiting.call, waiting.since);
      return;
    }
    if (admission == OwedDeletes::Admission::delete_first) {
      send_delete(key);
    }
  }
  // What it waits to learn may take a timeout of its own, if a keeper is silent.
  const Duration patience =
      is_known ? patience_for(*waiting.call) : Duration{settings_.upstream.timeout} * 2;
  if (now >= waiting.since + patience) {
    owner_.turn_away(*waiting.call, Fault::timeout, waiting.since);
    return;
  }
  if (parked_.size() >= max_parked) {
    owner_.turn_away(*waiting.call, Fault::overloaded, waiting.since);
    return;
  }
  parked_.push_back(waiting);
  parked_keys_.insert(key.hash());
  alarm_.ring_by(now + parked_poll);
}

void Gate::step() {
  const Time now = context_.scheduler.now();
  parked_keys_.clear();
  for (const Parked& waiting : std::exchange(parked_, {})) {
    admit(waiting);
  }
  if (stopped_ || settings_.away) {
    return;
  }
  ServerJournal& journal = *server_.journal;
  if (journal.blocked() == 0) {
    return;
  }
  if (server_.is_sound() && deleting_ <= replay_window / 2 && now >= delete_from_) {
    const auto can_send = [this](std::string_view key) { return owner_.can_carry(Key(key)); };
    for (const std::string& key : deletes_.claim(journal, replay_window - deleting_, can_send)) {
      send_delete(Key(key));
    }
  }
  alarm_.ring_by(now + journal_poll);
}

/// The write that it waits for may be stuck in a server that has frozen.
Duration Gate::patience_for(const Call& call) const {
  const Duration timeout = settings_.upstream.timeout;
  return settings_.upstream.is_hasty && call.is_hasty()
             ? std::min(timeout, server_.pace.patience().value_or(timeout))
             : timeout;
}

Detached Gate::send_delete(Key key) {
  const Sender server{[this](Call& call) { owner_.dispatch(call, context_.scheduler.now()); }};
  ++deleting_;
  Subcall remove({.command = Command::remove, .key = key}, {});
  co_await remove.ask(server);
  --deleting_;
  const bool gone = remove.reply.ok() || remove.reply.status == Status::not_found;
  deletes_.finish_delete(*server_.journal, key.view(), gone);
  if (gone) {
    server_.replayed = context_.scheduler.now();
    context_.counters.add(Count::journal_replays);
    step_.request();
  } else {
    delete_from_ = context_.scheduler.now() + journal_poll;
    alarm_.ring_by(delete_from_);
  }
}

}  // namespace keyway
