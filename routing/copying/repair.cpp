#include "routing/copying/repair.hpp"

#include "common/log.hpp"
#include "routing/core/marks.hpp"

namespace keyway {
namespace {

/// A server rounds an item's remaining time up to its own clock's next tick. A copy that got it all
/// could outlive the original and be copied back in turn, for as long as the item is read.
constexpr std::chrono::seconds ttl_rounding{1};
/// For one write.
constexpr int most_copies = 4;
/// How long a write waits for another process's delete to reach the source: this, and then twice as
/// long each time.
constexpr std::chrono::milliseconds first_pause{2};
constexpr std::chrono::milliseconds last_pause{256};
/// A delete that has no lasting mark is over by then.
constexpr std::chrono::milliseconds quick_delete{50};

bool is_same_item(const Reply& before, const Reply& after) {
  return after.ok() && before.cas == after.cas && before.value.view() == after.value.view();
}

bool is_add(const Request& write) {
  return write.operation() == Operation::store && write.mode == StoreMode::add;
}

/// Whether the write waits until a look has found the item, or until it is known to be nowhere.
bool looks_first(const Call& write) {
  return is_add(write.request) ||
         (write.directives.mark != MarkId::none && write.request.operation() != Operation::store);
}

/// The form of a write that leaves nothing behind when the item is missing.
Subcall without_creating(const Call& write) {
  if (looks_first(write)) {
    return {{.command = Command::get, .key = write.request.key}, unmarked(write)};
  }
  Subcall cautious(write.request, write.directives);
  cautious.request.create.reset();
  return cautious;
}

/// Whether the twin of the source's mark may have been in the target's slot.
bool may_be_overwritten(const Mark& at_source, const Mark& at_target) {
  return at_source.id != MarkId::none && !Marks::is_lasting(at_source.id) &&
         (at_target.fresh || at_target.is_slot_taken);
}

bool is_race(Repairer::Outcome outcome) {
  return outcome == Repairer::Outcome::contested || outcome == Repairer::Outcome::being_deleted;
}

bool has_found_item(Repairer::Outcome outcome) {
  using enum Repairer::Outcome;
  return outcome == copied || outcome == contested || outcome == left_at_source ||
         outcome == ttl_unknown;
}

bool creates(const Request& request) {
  return is_add(request) || request.create;
}

/// Turns the add of a lease into what made the original, so that the copy's token is taken too.
Request as_lease(const Request& add) {
  return {.command = Command::meta_get, .create = add.expiry, .key = add.key};
}

}  // namespace

void Repairer::mark_if_removal(Call& write) const {
  if (rules_.is_shared && write.directives.mark == MarkId::none &&
      removes(write.request, context_.scheduler.now())) {
    const MarkId mark = context_.marks.for_delete();
    const bool may_take_long =
        rules_.trails || context_.outages.has_far_server.load(std::memory_order_relaxed);
    write.directives.mark = may_take_long ? Marks::lasting(mark) : mark;
  }
}

void Repairer::mark_as_missed(Call& write) const {
  if (rules_.is_shared && write.directives.mark == MarkId::none) {
    write.directives.mark = context_.marks.for_missed_write();
  }
}

/// Another process takes an item that leaves the source for a reason to undo its copy, unless that
/// has changed. A touch does not change it, so the item stays, and is touched there.
Request Repairer::at_source(const Request& write) const {
  if (rules_.is_shared && write.operation() == Operation::read && !write.create) {
    return {.command = Command::touch, .expiry = write.expiry, .key = write.key};
  }
  return {.command = Command::remove, .key = write.key};
}

std::optional<Request> Repairer::copy_of(const Key& key, const Reply& item, StoreMode mode) const {
  const Time now = context_.scheduler.now();
  if (item.ttl) {
    return store_of(key, item, mode, expiry_after(item, ttl_rounding, now));
  }
  if (rules_.fill_ttl) {
    return store_of(key, item, mode, Expiry::after(*rules_.fill_ttl, now));
  }
  return std::nullopt;
}

Async<Repairer::Outcome> Repairer::fill(Route& target, Route& source, const Call& about,
                                        Target role) const {
  MarkId crowded_by = MarkId::none;
  Outcome outcome = co_await try_fill(target, source, about, role, crowded_by);
  if (crowded_by != MarkId::none && about.request.is_write() &&
      (!is_add(about.request) || outcome == Outcome::being_deleted)) {
    Wakeup pause(context_.background);
    co_await pause.wait(quick_delete);
    outcome = co_await try_fill(target, source, about, role, crowded_by);
  }
  co_return outcome;
}

/// `crowded_by` is a mark in the key's slot whose delete is known to be over. It is set to any
/// other that stands in the way, and is not lasting.
Async<Repairer::Outcome> Repairer::try_fill(Route& target, Route& source, const Call& about,
                                            Target role, MarkId& crowded_by) const {
  const Key& key = about.request.key;
  const WriteClock::Copying copying(context_.write_clock);
  CopyLife life = begin_copy();
  const MarkRead mark_read = rules_.is_shared ? MarkRead::after : MarkRead::none;
  Subcall read(whole_item(key), unmarked(about, mark_read));
  Subcall look(peek_at(key), own(about, MarkRead::after));
  if (rules_.is_shared) {
    look.start(target);
  }
  co_await read.ask(source);
  co_await look.finished();
  if (!read.reply.ok() && read.reply.unsure) {
    co_return Outcome::source_failed;
  }
  const Mark& at_source = read.reply.mark;
  if (read.reply.status == Status::not_found && role == Target::decides && creates(about.request) &&
      is_delete_on_its_way(at_source, look.reply.mark, crowded_by)) {
    co_return Outcome::being_deleted;
  }
  const bool lease = is_lease(read.reply);
  if ((!lease && !is_copyable(read.reply)) || expires_within(read.reply, ttl_rounding)) {
    co_return Outcome::nothing_to_copy;
  }
  if (rules_.is_shared && look.reply.ok()) {
    co_return Outcome::copied;
  }
  if (const auto obstacle = obstacle_in(at_source, look.reply.mark, role, crowded_by)) {
    // The delete has passed both, so this may be a later lock that a replay has removed.
    const bool may_be_lock = is_add(about.request) && is_same_mark(at_source, look.reply.mark);
    co_return may_be_lock ? Outcome::contested : *obstacle;
  }
  const std::optional<Request> copy = copy_of(key, read.reply, StoreMode::add);
  if (!copy) {
    co_return Outcome::ttl_unknown;
  }
  // Without a TTL it may be a lock about to expire, which a copy would prolong by `fill_ttl`.
  if (!copying.allowed(context_.scheduler.now()) || (!read.reply.ttl && is_add(about.request))) {
    co_return Outcome::left_at_source;
  }
  Subcall add(*copy, unmarked(about, mark_read));
  if (!life.shorten(add.request, context_.scheduler.now())) {
    co_return Outcome::left_at_source;
  }
  if (lease) {
    add.request = as_lease(add.request);
  }
  add.request.want.cas = rules_.is_shared;
  co_await add.ask(target);
  if (add.reply.status == Status::not_stored || (lease && add.reply.ok() && !add.reply.won)) {
    co_return Outcome::copied;
  }
  if (!add.reply.ok()) {
    if (add.reply.maybe_executed) {
      target.forget(key, Forget::missed_write);  // It could yet run after a flush.
    }
    co_return Outcome::target_failed;
  }
  context_.counters.add(Count::repairs);
  if (!copying.allowed(context_.scheduler.now()) || life.is_late(context_.scheduler.now())) {
    target.forget(key, Forget::missed_write);
    co_return Outcome::left_at_source;
  }
  add.reply.mark.fresh = add.reply.mark.fresh && !is_same_mark(add.reply.mark, look.reply.mark);
  co_return co_await confirm(target, source, read.reply, add, role);
}

/// Whether another process's delete has passed the source, and may not have reached the target.
bool Repairer::is_delete_on_its_way(const Mark& at_source, const Mark& at_target,
                                    MarkId& crowded_by) const {
  return context_.marks.is_foreign(at_source) && !Marks::tells_of_missed_write(at_source) &&
         !is_same_mark(at_source, at_target) &&
         (!may_be_overwritten(at_source, at_target) ||
          std::exchange(crowded_by, at_source.id) != at_source.id);
}

/// For an item that the source has and the target lacks.
std::optional<Repairer::Outcome> Repairer::obstacle_in(const Mark& at_source, const Mark& at_target,
                                                       Target role, MarkId& crowded_by) const {
  if (at_target.fresh && !is_newer_than_mark(at_source, at_target, role)) {
    // The item is the deleted one, unless the target has missed a later write.
    const bool may_be_newer = at_target.may_be_outdated || at_target.id == MarkId::none ||
                              Marks::tells_of_missed_write(at_source);
    return may_be_newer && role == Target::decides ? Outcome::contested : Outcome::deleted;
  }
  if (at_target.crowded_by != MarkId::none && role != Target::has_waited &&
      std::exchange(crowded_by, at_target.crowded_by) != at_target.crowded_by) {
    return Outcome::contested;
  }
  return std::nullopt;
}

/// Whether the source's item has been written since the delete that left the mark on the target.
/// Even after that delete has reached the source, a copy that raced it can be there for a while.
bool Repairer::is_newer_than_mark(const Mark& at_source, const Mark& at_target, Target role) const {
  if (!rules_.heeds_own_marks && !context_.marks.is_foreign(at_target)) {
    return true;
  }
  const bool written_since = Marks::tells_of_missed_write(at_source);
  if (role == Target::has_waited) {
    const bool is_own = at_target.id != MarkId::none && !context_.marks.is_foreign(at_target);
    return written_since || is_own || is_same_mark(at_source, at_target);
  }
  return written_since && !context_.marks.is_foreign(at_source) &&
         !context_.marks.is_foreign(at_target);
}

/// Undoes a copy that has raced a write of another process. A delete that has passed the target
/// shows by its mark, and any write that has passed the source shows there.
Async<Repairer::Outcome> Repairer::confirm(Route& target, Route& source, const Reply& item,
                                           const Subcall& add, Target role) const {
  const Key& key = add.request.key;
  const bool marked = add.reply.mark.fresh;
  Subcall step(whole_item(key), unmarked(add));
  if (!marked) {
    co_await step.ask(source);
    if (step.reply.failed() || is_same_item(item, step.reply)) {
      co_return Outcome::copied;
    }
  }
  context_.counters.add(Count::copies_undone);
  step.request = {.command = Command::meta_delete, .key = key};
  if (add.reply.cas != 0) {
    step.request.cas = add.reply.cas;
  }
  co_await step.ask(target);
  if (step.reply.status != Status::exists && !took_effect(step.reply)) {
    target.forget(key, Forget::missed_write);
  } else if (step.reply.status == Status::exists && add.reply.mark.id != MarkId::none && marked &&
             role != Target::follows) {
    // A write may have built on the deleted item meanwhile, and gone on to the source.
    step.request.cas.reset();
    step.directives.mark = context_.marks.for_delete();
    for (Route* place : {&target, &source}) {
      co_await step.ask(*place);
      if (!took_effect(step.reply)) {
        place->forget(key, Forget::missed_write);
      }
    }
  }
  co_return Outcome::contested;
}

Async<bool> Repairer::overwrite(Route& target, Route& source, const Call& about, Ttl ttl) const {
  const WriteClock::Copying copying(context_.write_clock);
  if (!copying.allowed(context_.scheduler.now())) {
    co_return false;
  }
  // It must repair nothing in the source, for a write that trails no longer holds the key's lock.
  Subcall read(whole_item(about.request.key), own(about));
  co_await read.ask(source);
  const std::optional<Request> copy = copy_of(about.request.key, read.reply, StoreMode::set);
  if (!copy || !is_copyable(read.reply) || (ttl == Ttl::exact && !read.reply.ttl)) {
    co_return false;
  }
  Subcall set(*copy, about.directives);
  co_await set.ask(target);
  context_.counters.add(Count::repairs);
  co_return set.reply.ok() && copying.allowed(context_.scheduler.now());
}

Async<Repairer::Outcome> Repairer::fill_from_any(Route& target, Replicas sources, const Call& about,
                                                 Target role, Route*& last_asked) const {
  Outcome without_item = Outcome::nothing_to_copy;
  for (const Route::Ptr& source : sources) {
    last_asked = source.get();
    const Outcome outcome = co_await fill(target, *source, about, role);
    if (outcome == Outcome::source_failed) {
      without_item = outcome;
    } else if (outcome != Outcome::nothing_to_copy) {
      co_return outcome;
    }
  }
  co_return without_item;
}

Replicas Repairer::worth_asking(Replicas sources, const Reply& miss) const {
  return !rules_.trusts_miss || miss.may_be_lost ? sources : Replicas{};
}

Reply Repairer::undecided(std::string_view cause) const {
  context_.counters.add(Count::writes_undecided);
  log::warning("refused a write that depends on the stored item: " + std::string(cause));
  Reply reply = Reply::failure(Fault::timeout, cause);
  reply.unsure = reply.undecided = true;
  return reply;
}

Async<Repairer::Decision> Repairer::decide(Route& target, Replicas sources, Subcall& write,
                                           bool unsure_elsewhere) const {
  const Request& request = write.request;
  if (sources.empty() && !unsure_elsewhere) {
    co_await write.ask(target);
    co_return Decision{std::move(write.reply)};
  }
  Subcall cautious = without_creating(write);
  Outcome outcome = Outcome::copied;
  Route* source = nullptr;
  std::chrono::milliseconds pause = first_pause;
  // The target can lose the copy too, if it restarts just then.
  for (int copies = 0; outcome == Outcome::copied || is_race(outcome);) {
    co_await cautious.ask(target);
    const Status status = cautious.reply.status;
    if (looks_first(write) && status == Status::ok) {
      if (is_add(request)) {
        co_return Decision{Reply::of(Status::not_stored)};
      }
      co_await write.ask(target);
      co_return Decision{std::move(write.reply)};
    }
    if ((status != Status::not_found && status != Status::not_stored) || copies == most_copies) {
      co_return Decision{std::move(cautious.reply)};
    }
    outcome =
        co_await fill_from_any(target, worth_asking(sources, cautious.reply), write,
                               pause > last_pause ? Target::has_waited : Target::decides, source);
    // Asking the server now would grant the lock if it had just restarted.
    if (is_add(request) && has_found_item(outcome)) {
      co_return Decision{Reply::of(Status::not_stored)};
    }
    if (!is_race(outcome)) {
      ++copies;
    } else if (pause <= last_pause) {
      Wakeup wakeup(context_.background);
      co_await wakeup.wait(std::exchange(pause, pause * 2));
    } else {
      break;
    }
  }
  if (outcome == Outcome::ttl_unknown) {
    co_return Decision{.holder = source};
  }
  if (outcome == Outcome::target_failed || outcome == Outcome::left_at_source) {
    Reply failure = Reply::failure(Fault::server, "the item could not be restored on its server");
    failure.server = cautious.reply.server;
    co_return Decision{failure};
  }
  if (outcome == Outcome::source_failed || unsure_elsewhere) {
    co_return Decision{undecided("a replica that may hold the item did not answer")};
  }
  // Another process may have moved the item to the target between the two questions.
  if (!rules_.is_shared && !looks_first(write) && !request.create) {
    co_return Decision{std::move(cautious.reply)};
  }
  co_await write.ask(target);
  // It has said that it lacks the item.
  write.reply.unsure = write.reply.undecided;
  co_return Decision{std::move(write.reply)};
}

Async<Repairer::Decision> Repairer::decide_anywhere(Route& target, Replicas sources,
                                                    Subcall& write) const {
  for (int attempt = 0; attempt < most_copies; ++attempt) {
    Decision decision = co_await decide(target, sources, write);
    if (decision.holder == nullptr) {
      co_return decision;
    }
    // If the item has just gone, a new one belongs on the target.
    Subcall there(write.request, write.directives);
    there.request.create.reset();
    co_await there.ask(*decision.holder);
    if (there.reply.status != Status::not_found && there.reply.status != Status::not_stored) {
      decision.reply = std::move(there.reply);
      co_return decision;
    }
  }
  co_return Decision{undecided("the item keeps coming and going")};
}

}  // namespace keyway
