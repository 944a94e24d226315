#include "routing/copying/stand_ins.hpp"

#include "routing/copying/item.hpp"
#include "routing/core/reserved_keys.hpp"
#include "routing/placement/placement.hpp"

namespace keyway {

/// The places of one key, one after another.
class StandIns::Line {
 public:
  Line(const StandIns& home, const Key& key)
      : home_(home),
        own_key_(key),
        key_(key),
        index_(home.rules_.placement != nullptr ? home.rules_.placement->owner(key) : 0) {
    look();
  }

  Route& place() const { return *home_.places_[index_]; }
  const Key& key() const { return key_; }
  const Absence& absence() const { return absence_; }
  bool is_first() const { return passed_.empty(); }
  bool gives_way() const {
    return home_.rules_.gives_way.empty() || home_.rules_.gives_way[index_];
  }
  /// What the copies beyond this place go by.
  std::uint64_t name() const { return Absence{name_}.with(absence_).outage; }

  /// A server's copies change their keys with each of its outages, so it needs no note of those
  /// that it misses in one.
  bool needs_note() const {
    return is_first() || home_.rules_.placement == nullptr || !absence_.is_agreed;
  }

  void look() { absence_ = gives_way() ? place().absence(key_) : Absence{}; }

  /// False if no process can be using another place.
  bool advance() {
    if (absence_.outage == 0 || passed_.size() + 1 == home_.places_.size()) {
      return false;
    }
    name_ = name();
    passed_.push_back(index_);
    const Placement* placement = home_.rules_.placement;
    index_ = placement != nullptr ? placement->stand_in(own_key_, passed_).value_or(0) : index_ + 1;
    const std::uint64_t latest = placement != nullptr ? place().absence(own_key_).latest : 0;
    // Places that have no server leave the key to the next for good.
    if (!Absence{name_}.is_of_nothing()) {
      key_ = key_of_copy(own_key_, Absence::mix(name_, latest));
    }
    look();
    return true;
  }

 private:
  const StandIns& home_;
  const Key& own_key_;
  Key key_;
  std::size_t index_;
  std::vector<std::size_t, transit::Allocator<std::size_t>> passed_;
  std::uint64_t name_ = Absence::of_nothing().outage;
  Absence absence_;
};

Async<Reply> StandIns::go_on(WriteScope& scope) {
  Line line(*this, scope.request.key);
  Misses misses;
  if (scope.reply.failed()) {
    if (!line.gives_way()) {
      co_return std::move(scope.reply);
    }
    route_.context().counters.add(rules_.count, scope.directives.own ? 0 : 1);
    co_await find_taker(scope, line, misses);
  }
  Reply reply = std::move(scope.reply);
  const bool is_plain = scope.request.is_write() && !scope.is_conditional();
  if (reply.failed()) {
    scope.give_up();
    const bool forgoes = co_await last_resort_.applies(scope, reply);
    if (forgoes && !is_plain) {
      co_return last_resort_.miss(scope, reply);
    }
    if (forgoes) {
      misses.push_back({&line.place(), line.key()});
      reply = last_resort_.forget(scope, std::move(reply));
    }
  }
  if (is_plain || (scope.request.is_write() && !reply.failed())) {
    co_await remove_copies(scope, line, misses);
    for (const Missed& each : reply.failed() ? std::span<Missed>{} : misses) {
      scope.missed(*each.place, each.key);
    }
  }
  co_return reply;
}

/// Leaves the line at the place whose reply the scope has.
Async<void> StandIns::find_taker(WriteScope& scope, Line& line, Misses& misses) const {
  Subcall attempt(scope.request, scope.directives);
  attempt.directives.stand_in = attempt.directives.is_covered = true;
  cap_ttl(attempt.request, rules_.max_ttl, route_.context().scheduler.now());
  // A client's later write may have passed one that has timed out.
  const auto is_overtaken = [&] {
    return scope.request.is_write() && scope.reply.fault == Fault::timeout &&
           rules_.placement != nullptr;
  };
  while (scope.reply.failed() && line.absence().is_agreed && scope.may_go_on() && !is_overtaken()) {
    const Missed passed{&line.place(), line.key()};
    const bool needs_note = line.needs_note();
    if (!line.advance()) {
      break;
    }
    if (needs_note) {
      misses.push_back(passed);
    }
    if (!line.absence().is_agreed || rules_.placement == nullptr) {
      attempt.change_key(line.key(), true);
      co_await attempt.ask(line.place());
      scope.reply = std::move(attempt.reply);
      // The writes of its own key do not show on the copy's clock.
      WriteClock::void_stamp(scope.reply.stamp);
      line.look();
    }
  }
}

Async<void> StandIns::remove_copies(const WriteScope& scope, Line& line, Misses& misses) {
  Subcall remove({.command = Command::remove, .key = scope.request.key}, unmarked(scope));
  remove.directives.stand_in = remove.directives.is_covered = true;
  for (line.look(); line.advance();) {
    if (line.needs_note()) {
      remove.change_key(line.key(), true);
      co_await remove.ask(line.place());
      if (!took_effect(remove.reply)) {
        misses.push_back({&line.place(), line.key()});
      }
    }
  }
}

void StandIns::forget(const Key& key, Forget why) const {
  Line line(*this, key);
  do {
    if (line.needs_note()) {
      line.place().forget(line.key(), why);
    }
  } while (line.advance());
}

Absence StandIns::absence(const Key& key) const {
  Line line(*this, key);
  if (!line.gives_way()) {
    return line.place().absence(key);
  }
  bool is_agreed = line.absence().is_agreed;
  while (line.advance()) {
    is_agreed = is_agreed && line.absence().is_agreed;
  }
  return {.outage = line.absence().outage != 0 ? line.name() : 0, .is_agreed = is_agreed};
}

}  // namespace keyway
