#include "proxy/upstream/server_backend.hpp"

#include <algorithm>

#include "common/log.hpp"

namespace keyway {
namespace {

/// For this long after it has hung up, a server may be one that has restarted empty.
constexpr std::chrono::minutes refill_period{10};

/// Whether the failure of this write leaves a value that its client meant to be rid of. A failed
/// add, touch or increment does not, and deleting would lose somebody's lock or counter.
bool supersedes(const Request& write) {
  const Operation operation = write.operation();
  return operation == Operation::remove ||
         (operation == Operation::store && write.mode != StoreMode::add);
}

std::string_view refusal_text(Fault fault, const ServerState& server, const Key& key) {
  if (fault == Fault::down && server.serving() && server.barred.contains(key)) {
    return " may yet run another process's write of this key";
  }
  if (fault == Fault::down && server.standing == Standing::drained) {
    return " is drained";
  }
  if (fault == Fault::down && server.journal->held()) {
    return " is held out: its journal overflowed";
  }
  if (fault != Fault::overloaded && server.health.up() && server.standing == Standing::listed &&
      (server.journal->in_doubt() || server.clearance.stage() != Stage::serving)) {
    return " is waiting for the writes that it missed to be replayed";
  }
  switch (fault) {
    case Fault::timeout:
      return ": timed out waiting for an earlier write of this key";
    case Fault::overloaded:
      return ": too many requests are waiting";
    default:
      return " is down";
  }
}

}  // namespace

ServerBackend::ServerBackend(ServerSettings settings, std::shared_ptr<PoolMeter> meter,
                             const BackendContext& context)
    : Backend(server_id(settings.address.text()), context.write_clock),
      settings_(std::move(settings)),
      context_(context),
      fences_(context.fleet.journal().fences()),
      server_(context.fleet.server(settings_.address)),
      meter_(std::move(meter)),
      stopped_(settings_.away),
      connections_(settings_, *server_, context_, *this, *this),
      lanes_(connections_, context_,
             [this](Call& call) { launch(call, context_.scheduler.now()); }),
      traits_{.protocol = settings_.upstream.protocol},
      gate_(settings_, *server_, context_, *this),
      prober_(settings_, *server_, context_, [this] { on_probe_answered(); }),
      survey_(settings_, *server_, connections_, context_),
      marks_(*server_, context.scheduler, *this),
      tally_(*server_, context.scheduler, [this] { prober_.check(); }) {
  gate_.wake();
  prober_.wake();
}

void ServerBackend::admit(Call& call, Time since) {
  // The gate is asked first: an overflow holds the server, and only then empties its journal.
  if ((gate_.is_open() && available()) ||
      (call.request.operation() == Operation::keyless && !stopped_ && server_->health.up())) {
    dispatch(call, since);
  } else if (call.request.operation() == Operation::keyless) {
    turn_away(call, Fault::down, since);
  } else {
    if (server_->journal->deletes_paused()) {
      prober_.wake();
    }
    gate_.pass(call, since);
  }
}

bool ServerBackend::takes(const Call& call) const {
  const Stage stage = server_->clearance.stage();
  const bool needs_no_item =
      call.directives.aligns || (call.request.is_write() && !call.is_conditional());
  return !stopped_ && server_->is_sound() &&
         (needs_no_item ? stage == Stage::serving || stage == Stage::returning
                        : stage == Stage::serving && !server_->barred.contains(call.request.key));
}

void ServerBackend::check() {
  server_->health.up() ? prober_.check() : server_->health.probe_now();
  prober_.wake();
}

Absence ServerBackend::absence() const {
  if (is_shared()) {
    return server_->clearance.absence(context_.scheduler.now());
  }
  // With nobody to agree with, each spell in which this process does without it is an outage. Each
  // is counted before it shows.
  const bool is_away =
      server_->standing != Standing::listed || !server_->health.up() || server_->journal->held();
  const std::uint64_t spell = Absence::mix(
      context_.ids.process() + static_cast<std::uint64_t>(id()),
      2 * (server_->health.outages() + server_->journal->holds_begun() + server_->standings));
  return {.outage = is_away ? spell : 0, .is_agreed = is_away, .latest = spell};
}

bool ServerBackend::ask_release() {
  // One that is down is being probed anyway, with the same question.
  if (stopped_ || !server_->health.up()) {
    return false;
  }
  const Time now = context_.scheduler.now();
  if (server_->release.claim_question(now, server_->hung_up)) {
    prober_.check();
  }
  return server_->release.is_awaited(now);
}

bool ServerBackend::can_carry(const Key& key) const {
  return !obstacle(traits_.protocol, {.command = Command::remove, .key = key});
}

void ServerBackend::dispatch(Call& call, Time since) {
  if (call.request.create && may_count_in_steps(call.request)) {
    count_in_steps(call);
  } else {
    transmit(call, since);
  }
}

bool ServerBackend::may_count_in_steps(const Request& request) {
  const config::Upstream& upstream = settings_.upstream;
  return (request.command == Command::incr || request.command == Command::decr) &&
         (upstream.protocol == Protocol::text ||
          (upstream.falls_back_to_text &&
           connections_.of(Lane::small, request.key).protocol() != Protocol::meta));
}

/// The text protocol has no counter that creates itself, so an add follows a miss.
Detached ServerBackend::count_in_steps(Call& call) {
  const Sender server{[this](Call& step) { transmit(step, context_.scheduler.now()); }};
  // Before a text pool, clients hold their later requests back themselves. See Route::keeps_order.
  const bool reserves = settings_.upstream.protocol != Protocol::text;
  const Request& request = call.request;
  if (reserves) {
    gate_.reserve(request.key);
  }
  Subcall count(request, call.directives);
  count.request.create.reset();
  co_await count.ask(server);
  if (count.reply.status == Status::not_found) {
    Subcall add({.command = Command::add,
                 .mode = StoreMode::add,
                 .want = {.cas = request.want.cas},
                 .expiry = request.create,
                 .value = Blob(std::to_string(request.initial)),
                 .key = request.key},
                call.directives);
    co_await add.ask(server);
    if (add.reply.status == Status::not_stored) {
      co_await count.ask(server);
    } else {
      count.reply = std::move(add.reply);
      count.reply.number = request.initial;
    }
  }
  if (reserves) {
    gate_.release(request.key);
  }
  call.reply = std::move(count.reply);
  complete(call);
}

void ServerBackend::transmit(Call& call, Time since) {
  if (const auto cause = obstacle(settings_.upstream.protocol, call.request)) {
    call.reply = Reply::failure(Fault::unsupported, *cause);
    if (!call.directives.own) {
      meter_->count(call.request, call.reply);
    }
    complete(call);
    return;
  }
  const Lanes::Entry entry = lanes_.enter(call);
  if (entry == Lanes::Entry::admitted) {
    launch(call, since);
  } else if (entry == Lanes::Entry::refused) {
    turn_away(call, Fault::overloaded, since);
  }
}

void ServerBackend::launch(Call& call, Time since) {
  Connection& connection = connections_.of(call.lane, call.request.key);
  // An add that has not left can still be refused in truth.
  const bool is_held_back = connection.stalled() && settings_.upstream.is_hasty &&
                            call.request.mode == StoreMode::add &&
                            (call.cover != nullptr || call.directives.is_covered);
  if (is_held_back) {
    prober_.check_for_stall(since);
  }
  if (stopped_ || is_held_back || connection.congested()) {
    lanes_.leave(call);
    turn_away(call, stopped_ || is_held_back ? Fault::down : Fault::overloaded, since);
    return;
  }
  if (!call.resent) {
    call.submitted = since;
    call.launched = context_.scheduler.now();
  }
  if (call.directives.mark_read != MarkRead::none &&
      settings_.upstream.protocol == Protocol::meta) {
    marks_.send_with_look(call, connection, since);
  } else {
    connection.send(call, since);
  }
}

void ServerBackend::turn_away(Call& call, Fault fault, Time since) {
  if (fault == Fault::timeout) {
    // The earlier write may be stuck in a connection of its own.
    prober_.check_for_stall(since);
  }
  const Time now = context_.scheduler.now();
  context_.waits.note(call.directives.ticket, {.server = id(), .held = now - since}, now);
  call.reply = Reply::failure(fault, "server ");
  call.reply.undecided = !gate_.is_cleared();
  call.reply.value.append(server_->address);
  if (server_->is_several) {
    call.reply.value.append(": ");
    call.reply.value.append(Survey::advice);
  } else {
    call.reply.value.append(refusal_text(fault, *server_, call.request.key));
  }
  conclude(call);
}

void ServerBackend::on_reply(Call& call, Time sent) {
  const Time now = context_.scheduler.now();
  lanes_.leave(call);
  if (call.directives.surveys) {
    call.finish();
    return;
  }
  lanes_.learn(call);
  if (now - call.submitted >= context_.waits.least()) {
    note_wait(call, sent);
  }
  if (!call.directives.own) {
    meter_->time(now - sent);
    tally_.note_reply(call, now - sent);
  }
  const Request& request = call.request;
  Reply& reply = call.reply;
  if (!reply.failed() || reply.fault == Fault::server || reply.fault == Fault::overloaded) {
    server_->health.answered();
  }
  if (!reply.ok()) {
    const Time hung_up = server_->hung_up.load();
    reply.may_be_lost = hung_up != Time{} && now < hung_up + refill_period;
  }
  if (reply.won && (request.command != Command::meta_get || call.directives.own)) {
    reply.won = false;
    return_token(request.key, reply.cas);
  }
  if (request.command == Command::flush_all && reply.ok() && server_->journal->held() &&
      sent >= server_->journal->held_since() && request.expiry.value_or(Expiry{}).wire <= 0 &&
      !fences_.has_fences(*server_->journal)) {
    prober_.on_flushed();
  }
  if (call.directives.stand_in && request.operation() == Operation::store && reply.ok()) {
    tally_.note_stand_in();
  }
  conclude(call);
}

/// `sent` has moved on with each step in setting up the connection.
void ServerBackend::note_wait(const Call& call, Time sent) {
  const Time now = context_.scheduler.now();
  const Time asked = std::clamp(sent, call.launched, now);
  context_.waits.note(call.directives.ticket,
                      {.server = id(),
                       .held = call.launched - call.submitted,
                       .connecting = asked - call.launched,
                       .answering = now - asked},
                      now);
}

void ServerBackend::conclude(Call& call) {
  const bool counts = !call.directives.own;
  if (counts) {
    meter_->count(call.request, call.reply);
  }
  if (call.reply.failed()) {
    if (counts) {
      tally_.note_error();
    }
    call.reply.unsure = available() && call.reply.fault != Fault::unsupported;
    // A write that only this server may decide leaves its item, which may be a lock, as it was.
    // So does one with a flag that the server is too old for, as if the server had refused it.
    const bool too_new = call.reply.fault == Fault::unsupported && call.request.has_later_flags();
    const bool is_spared = call.directives.first_only ||
                           (call.request.cas && call.cover != nullptr) ||
                           (call.is_conditional() && call.directives.is_covered);
    if (supersedes(call.request) && !too_new && (call.reply.maybe_executed || !is_spared)) {
      call.reply.is_noted = context_.fleet.journal().is_on_disk();
      note_missed(call.request.key, MissedWrite::failed);
    }
    prober_.wake();
  }
  complete(call);
}

void ServerBackend::note_missed(const Key& key, MissedWrite miss) {
  if (can_carry(key)) {
    // Other processes may replay the note, and read the key again, before a late write lands.
    if (is_shared() && connections_.retract(key)) {
      fences_.note_late_store(*server_->journal, key.view());
    }
    context_.fleet.journal().deletes().note(*server_->journal, key.view(), miss,
                                            context_.scheduler.now());
    gate_.wake();
  }
}

void ServerBackend::drop(const Key& key, Forget why) {
  if (why == Forget::delete_missed_elsewhere) {
    if (answers()) {
      marks_.make_last(key);
    }
    return;
  }
  note_missed(key, why == Forget::missed_everywhere ? MissedWrite::everywhere
                                                    : MissedWrite::acknowledged_elsewhere);
  prober_.wake();
}

/// A read that had to go as `mg` took the recache token of a stale item, and nobody will recache.
/// Marking the item stale again offers the token to the next reader.
Detached ServerBackend::return_token(Key key, std::uint64_t cas) {
  Subcall mark({.command = Command::meta_delete, .invalidate = true, .key = key}, {});
  if (cas != 0) {
    mark.request.cas = mark.request.new_cas = cas;  // A client may have chosen it.
    if (obstacle(traits_.release, mark.request)) {
      mark.request.new_cas.reset();
    }
  }
  // `cas` is the server's own number, from which `send` would take a tag.
  context_.write_clock.expect_tick(key);
  const Sender untagged{[this](Call& call) { submit(call); }};
  co_await mark.ask(untagged);
}

void ServerBackend::on_trouble(Trouble trouble, std::string_view cause, Time sent) {
  const Time now = context_.scheduler.now();
  if (trouble == Trouble::refused) {
    server_->health.refused(now, cause, settings_.upstream.health);
  } else {
    server_->health.stalled(sent, now, cause, settings_.upstream.health);
    if (server_->health.keeps_stalling(settings_.upstream.health) &&
        context_.fleet.can_spare(id())) {
      server_->health.take_out(now, "it keeps stalling, and is left out until it is steady",
                               settings_.upstream.health);
    }
  }
}

std::optional<Duration> ServerBackend::on_quiet() {
  const Time now = context_.scheduler.now();
  server_->pace.note_silence(now);
  // One that has never answered may be far away, until it has had all of a timeout.
  std::optional<Duration> patience = server_->pace.patience();
  patience = !patience && server_->health.has_stalled() ? Pace::least_patience() : patience;
  bool is_busy = connections_.last_movement() > now - Pace::first_look;
  connections_.for_each_call([&](const Call& call) {
    is_busy = is_busy || call.request.value.size() > large_value_bytes;
  });
  return !is_busy && context_.fleet.can_spare(id(), now) ? patience : std::nullopt;
}

void ServerBackend::on_write_in_doubt(const Key& key) {
  fences_.fence(*server_->journal, key.view());
}

void ServerBackend::on_doubt_ended(const Key& key, bool certain) {
  if (certain) {
    fences_.unfence(*server_->journal, key.view());
    gate_.wake();
  } else {
    prober_.adopt_fence(key);
  }
}

void ServerBackend::on_repeat(Call& call, Time sent) {
  context_.counters.add(Count::server_retries);
  if (lanes_.is_awaited(call)) {
    launch(call, sent);  // It must stay ahead of the write that waits for it.
  } else {
    lanes_.leave(call);
    admit(call, sent);
  }
}

void ServerBackend::on_introduced(const ServerTraits& traits) {
  if (!traits.version.empty()) {
    server_->release.heard(traits.version, context_.scheduler.now());
  }
  if (std::exchange(traits_, traits) == traits) {
    return;
  }
  const std::string lead = "server " + server_->address;
  if (traits.protocol != settings_.upstream.protocol) {
    const std::string finding =
        lead + " (version " + traits.version + ") lacks the meta commands of memcached 1.6.10";
    if (settings_.upstream.falls_back_to_text) {
      log::warning(finding + ": speaking text to it");
    } else {
      log::error(finding + ": upgrade it, or set the pool's protocol to text");
    }
  }
  if (!traits.has_cas) {
    log::warning(lead + " has CAS turned off (-C): no cas can succeed there");
  }
  if (traits.most_merged_keys < ServerTraits{}.most_merged_keys) {
    log::info(lead + " is a proxy or has a read_buf_mem_limit: a get to it has at most " +
              std::to_string(traits.most_merged_keys) + " keys");
  }
}

void ServerBackend::on_probe_answered() {
  if (server_->is_several) {
    survey_.repeat();
  }
  gate_.wake();
  connections_.server_answered_elsewhere();
}

void ServerBackend::on_dead(Connection& connection) {
  if (connections_.leave(connection)) {
    log::warning("server " + server_->address + ": leaving a connection that has gone silent");
  }
}

void ServerBackend::on_starved(std::string_view cause) {
  context_.counters.add(Count::connections_starved);
  log::error(std::string(cause) + " (to server " + server_->address + ")");
}

void ServerBackend::on_unmerged(std::string_view cause) {
  context_.counters.add(Count::merging_paused);
  log::warning("server " + server_->address + " failed a get of several keys (" +
               std::string(cause) + "): sending it reads one by one for a while");
}

void ServerBackend::on_mark_refused() {
  context_.counters.add(Count::marks_failed);
  log::warning("server " + server_->address +
               " refused a mark: another process's repair could undo a delete there");
}

bool ServerBackend::idle() const {
  // Fences for a server that stays away would keep this for ever. They pass to its next backend.
  return gate_.idle() && (prober_.idle() || !server_->health.up()) && connections_.idle() &&
         survey_.idle();
}

void ServerBackend::stop() {
  stopped_ = true;
  gate_.stop();
  prober_.stop();
  survey_.stop();
  connections_.close(Fault::down, "keyway is stopping");
}

}  // namespace keyway
