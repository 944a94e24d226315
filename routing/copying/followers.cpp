#include "routing/copying/followers.hpp"

#include <algorithm>

#include "routing/core/delayed_flushes.hpp"
#include "routing/core/marks.hpp"

namespace keyway {
namespace {

/// The follower's item is another writer's, and no older than the write that is being followed.
constexpr std::uint64_t overtaken = ~std::uint64_t{0};
constexpr int most_attempts = 8;

bool lacks_meta(const Reply& reply) {
  return reply.ok() ? reply.cas == 0 || !reply.ttl : reply.fault == Fault::unsupported;
}

bool is_equal(const Reply& one, const Reply& other) {
  return is_copyable(one) && is_copyable(other) && one.value.view() == other.value.view() &&
         one.flags == other.flags && one.ttl && other.ttl &&
         (one.ttl == Reply::forever) == (other.ttl == Reply::forever) &&
         std::chrono::abs(*one.ttl - *other.ttl) <= server_clock_margin;
}

/// Whether the authority lacks an item that it ought to have, and not because of a delete. Nothing
/// is lost with a counter that is at its end on the follower too.
bool is_lost(const Reply& item, const Reply& theirs, const Request& write, const Marks& marks) {
  // A replay may have removed an item that was written after that delete.
  const bool is_explained =
      item.mark.may_be_outdated && (!write.is_write() || !marks.is_foreign(item.mark));
  const bool deleted =
      item.mark.fresh && !is_explained && !Marks::tells_of_missed_write(theirs.mark);
  const bool ended = !theirs.ok() || expires_within(theirs, server_clock_margin);
  return !item.ok() && !deleted && !(write.is_cumulative() && ended);
}

/// Whether a delete has reached the authority, and has passed this follower by. Its mark must still
/// keep repairs off there, for another follower may have the item yet.
bool lacks_mark(const Reply& item, const Mark& theirs) {
  return !item.ok() && item.mark.fresh && !Marks::tells_of_missed_write(item.mark) && !theirs.fresh;
}

/// Takes a counter from one number to another. Unlike a copy, it does not need the authority, which
/// may be gone by now.
Request correction(const Key& key, std::uint64_t from, std::uint64_t to) {
  return {.command = to < from ? Command::decr : Command::incr,
          .want = {.value = true},
          .decrement = to < from,
          .delta = to < from ? from - to : to - from,
          .key = key};
}

}  // namespace

/// A follower that is yet to be brought in line.
struct Followers::Pending {
  /// Gives it its version, unless another attempt is needed. Whoever overtakes a second attempt has
  /// read the follower after the first, and so the authority after this write.
  bool take_answer(int attempt) const {
    const Reply& reply = call.reply;
    if (call.request.command == Command::remove && took_effect(reply)) {
      return false;  // That has only made room.
    }
    const bool removal = call.request.operation() == Operation::remove;
    const bool differed = reply.status == Status::exists;
    if (reply.ok() || (removal && reply.status == Status::not_found)) {
      *version = removal ? 0 : reply.cas;
    } else if (differed && attempt != 0) {
      *version = overtaken;
    } else if (differed || reply.status == Status::not_found ||
               reply.status == Status::not_stored) {
      return false;
    }
    return true;
  }

  Route* route;
  std::optional<std::uint64_t>* version;
  Subcall call;
  /// As the latest look found it.
  Mark mark;
  /// A delete has passed it since the write was decided, and may be on its way to the authority.
  bool was_passed = false;
};

std::optional<Request> Followers::step_towards(const Reply& item, const Pending& follower,
                                               const Request& write) const {
  const Key& key = write.key;
  const Reply& theirs = follower.call.reply;
  const bool is_written_value = write.operation() == Operation::store && !write.is_cumulative() &&
                                item.value.view() == write.value.view();
  // The follower has seen a write that the authority has not, so the authority's item may be old.
  const bool suspect =
      context_.marks.is_foreign(theirs.mark) && !is_same_mark(theirs.mark, item.mark);
  // A route over several places misses even while one that is away has an item. Only a write has
  // that noted.
  const bool may_hide_item = write.is_write() && !follower.route->keeps_order();
  if (theirs.stale) {
    return Request{.command = Command::remove,
                   .key = key};  // A look can change such an item's CAS.
  }
  std::optional<Request> step;
  if (!write.is_write() && is_equal(item, theirs)) {
    return step;
  }
  // What a cas stores is made from the item before it.
  const bool is_new = is_written_value && !write.cas && !follower.was_passed;
  if (is_copyable(item) && !expires_within(item, {}) && (is_new || !suspect)) {
    step = store_of(key, item, theirs.ok() ? StoreMode::set : StoreMode::add,
                    expiry_after(item, {}, context_.scheduler.now()));
    step->want.cas = true;
    step->new_cas = is_written_value || write.new_cas == item.cas ? write.new_cas : std::nullopt;
    step->command = theirs.ok() ? Command::cas : Command::add;
  } else if (theirs.ok() ? !(is_lease(item) && is_lease(theirs))
                         : may_hide_item || lacks_mark(item, theirs.mark)) {
    step = {.command = Command::meta_delete, .key = key};
  }
  if (step && theirs.ok()) {
    step->cas = theirs.cas;
  }
  return step;
}

Async<Followers::Outcome> Followers::follow(Replicas replicas, const Call& write,
                                            const Reply& decided, Versions& versions, bool is_alone,
                                            KeyLock* counting) const {
  const Request& request = write.request;
  const bool stores =
      request.operation() == Operation::arithmetic ||
      ((request.operation() == Operation::store || request.empties) && !request.invalidate);
  versions.front() = decided.cas;
  Outcome outcome = Outcome::unable;
  if (shared_ && stores) {
    outcome = co_await align(replicas, write, versions, counting);
    was_unable_ = was_unable_ || outcome == Outcome::unable;
  }
  // If the authority has lost a counter, the followers' may lack more than this one increment.
  if (outcome != Outcome::done && is_alone &&
      (outcome == Outcome::unable || !request.is_cumulative())) {
    co_await repeat(replicas, write, decided, versions);
  }
  co_return outcome;
}

bool Followers::needs_check(const Request& write, const Reply& decided, Outcome outcome) const {
  return shared_ && !write.invalidate &&
         (outcome == Outcome::done || removes(write, context_.scheduler.now()) ||
          makes_lease(write, decided));
}

Async<bool> Followers::copy(Replicas pair, const Call& about, Versions& versions,
                            Repairer::Ttl ttl) const {
  if (shared_) {
    const Outcome outcome = co_await align(pair, about, versions);
    co_return outcome == Outcome::done;
  }
  const bool copied = co_await repairer_.overwrite(*pair.back(), *pair.front(), about, ttl);
  versions.back() = 0;
  co_return copied;
}

Async<Followers::Outcome> Followers::align(Replicas replicas, const Call& about, Versions& versions,
                                           KeyLock* counting) const {
  const WriteClock::Copying copying(context_.write_clock);
  Pendings pending;
  for (std::size_t index = 1; index < replicas.size(); ++index) {
    pending.push_back({replicas[index].get(), &versions[index]});
  }
  Subcall read(whole_item(about.request.key), own(about, MarkRead::before));
  const auto misses_item = [&](const Pending& follower) {
    return is_lost(read.reply, follower.call.reply, about.request, context_.marks);
  };
  for (int attempt = 0; attempt < most_attempts && !pending.empty(); ++attempt) {
    const bool have_meta = co_await look_at(pending, about);
    if (!have_meta || pending.empty()) {
      co_return have_meta ? Outcome::done : Outcome::unable;
    }
    if (counting != nullptr && attempt == 0) {
      co_await read_for_all(read, *replicas.front(), *counting);
    } else {
      co_await read.ask(*replicas.front());
    }
    if (lacks_meta(read.reply)) {
      co_return Outcome::unable;
    }
    if (!took_effect(read.reply) || std::ranges::any_of(pending, misses_item)) {
      co_return Outcome::item_lost;
    }
    // The Settler must find a difference if any follower was given an earlier item than the latest.
    if (std::ranges::none_of(std::span(versions).subspan(1),
                             [](const auto& each) { return each.has_value(); })) {
      versions.front() = read.reply.cas;
    }
    const bool copies = read.reply.ok() && copying.allowed(context_.scheduler.now());
    read.reply.status = copies ? Status::ok : Status::not_found;
    const std::size_t undone = co_await write_to(pending, read.reply, about);
    context_.counters.add(Count::copies_undone, undone);
    if (copies && !copying.allowed(context_.scheduler.now())) {
      break;
    }
    std::erase_if(pending, [attempt](const Pending& each) { return each.take_answer(attempt); });
  }
  co_return Outcome::done;
}

Async<void> Followers::read_for_all(Subcall& read, Route& authority, KeyLock& counting) const {
  KeyLock reading(context_, counting.for_reading_count(), KeyLock::Mode::exclusive);
  co_await reading.acquire();
  counting.cover_enlisted();
  co_await read.ask(authority);
}

/// Leaves out those that fail. False if one cannot tell what is needed.
Async<bool> Followers::look_at(Pendings& pending, const Call& about) {
  for (Pending& follower : pending) {
    Subcall& call = follower.call;
    call.request = peek_at(about.request.key);
    // After a write the items are known to differ.
    call.request.want = {
        .value = !about.request.is_write(), .flags = true, .cas = true, .ttl = true};
    call.directives = own(about, MarkRead::after);
    call.directives.aligns = follower.route->keeps_order();
    call.start(*follower.route);
  }
  bool have_meta = true;
  for (Pending& follower : pending) {
    co_await follower.call.finished();
    have_meta = have_meta && !lacks_meta(follower.call.reply);
    follower.mark = follower.call.reply.mark;
  }
  std::erase_if(pending, [](const Pending& each) { return !took_effect(each.call.reply); });
  co_return have_meta;
}

/// Returns how many of its copies it has had to undo.
Async<std::size_t> Followers::write_to(Pendings& pending, const Reply& item,
                                       const Call& about) const {
  for (Pending& follower : pending) {
    Subcall& call = follower.call;
    if (const std::optional<Request> step = step_towards(item, follower, about.request)) {
      call.request = *step;
      call.directives = about.directives;
      call.directives.aligns = follower.route->keeps_order();
      call.directives.mark = lacks_mark(item, follower.mark) ? item.mark.id : about.directives.mark;
      call.directives.mark_read = step->mode == StoreMode::add ? MarkRead::after : MarkRead::none;
      call.start(*follower.route);
    } else {
      call.reply = {.cas = call.reply.cas};
    }
  }
  std::size_t undone = 0;
  for (Pending& follower : pending) {
    Subcall& call = follower.call;
    co_await call.finished();
    // Such a route may take its item for deleted, and still give it to readers.
    if (call.reply.status == Status::not_found && call.request.cas &&
        !follower.route->keeps_order()) {
      call.request = {.command = Command::remove, .key = about.request.key};
      co_await call.ask(*follower.route);
    }
    // A delete may have passed the follower since the look, and an add does not notice that.
    if (call.reply.ok() && context_.marks.is_foreign(call.reply.mark) &&
        !is_same_mark(call.reply.mark, follower.mark)) {
      call.request = {
          .command = Command::meta_delete, .cas = call.reply.cas, .key = about.request.key};
      call.directives.mark = MarkId::none;
      call.directives.mark_read = MarkRead::none;
      co_await call.ask(*follower.route);
      call.reply = took_effect(call.reply) ? Reply::of(Status::not_stored) : call.reply;
      follower.was_passed = true;
      ++undone;
    }
  }
  co_return undone;
}

Async<void> Followers::repeat(Replicas replicas, const Call& write, const Reply& decided,
                              Versions& versions) const {
  const std::optional<Request> next = passed_on(write.request, decided);
  if (!next) {
    std::ranges::fill(versions, 0);
    co_return;
  }
  Subcalls calls;
  calls.reserve(replicas.size() - 1);
  for (const Route::Ptr& follower : replicas.subspan(1)) {
    calls.emplace_back(*next, write.directives).start(*follower);
  }
  for (std::size_t index = 1; index < replicas.size(); ++index) {
    Subcall& call = calls[index - 1];
    co_await call.finished();
    if (call.reply.status == Status::not_found && call.is_conditional() && !next->is_cumulative() &&
        !replicas[index]->keeps_order()) {
      call.request = {.command = Command::remove, .key = next->key};  // See `may_hide_item`.
      co_await call.ask(*replicas[index]);
    }
    bool in_line = took_effect(call.reply);
    if (next->is_cumulative() && !call.reply.failed()) {
      if (call.reply.ok() && call.reply.number != decided.number) {
        call.request = correction(next->key, call.reply.number, decided.number);
        co_await call.ask(*replicas[index]);
      }
      in_line = call.reply.ok() && call.reply.number == decided.number;
      if (!in_line) {
        in_line = co_await repairer_.overwrite(*replicas[index], *replicas.front(), call,
                                               Repairer::Ttl::any);
      }
    }
    versions[index] = in_line ? std::optional(call.reply.cas) : std::nullopt;
  }
}

}  // namespace keyway
