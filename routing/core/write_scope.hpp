#pragma once

#include <optional>

#include "routing/core/async.hpp"
#include "routing/core/key_lock.hpp"
#include "routing/core/marks.hpp"
#include "routing/core/note_barrier.hpp"

namespace keyway {

/// Owns a write that spans places. It has the key's lock if the route's traits call for that, notes
/// the places that miss the write, and answers only when other processes can learn of them.
///
/// It is also a copy of the request, for the route to change and send. A read may have one too, and
/// takes no lock.
class WriteScope final : public Subcall {
 public:
  /// Answers `call` with the Async<Reply> that `steps` gives for the scope. `mode` is for a write
  /// that needs another lock than the usual.
  template <typename Steps>
  static Detached open(Route& route, Call& call, Steps steps,
                       std::optional<KeyLock::Mode> mode = {}) {
    WriteScope scope(route, call, mode);
    bool in_time = true;
    if (route.locks_ && call.request.is_write()) {
      in_time = co_await scope.lock_.acquire();
    }
    if (in_time) {
      call.reply = co_await steps(scope);
    } else {
      call.reply = KeyLock::gave_up();
    }
    if (scope.failure_ && scope.is_in_doubt_ && is_refusal(call.reply)) {
      call.reply = *scope.failure_;
    }
    if (scope.needs_lasting_mark_) {
      route.forget(scope.request.key, Forget::delete_missed_elsewhere);
    }
    if (scope.has_misses_) {
      const bool is_shared = co_await route.context_.notes.passed(route.context_.scheduler);
      if (!is_shared && scope.failure_ && !scope.is_in_doubt_) {
        call.reply = std::move(*scope.failure_);
      }
    }
    scope.lock_.release();
    call.finish();
  }

  /// The place may still hold what the write replaces.
  void missed(Route& place) { missed(place, request.key); }
  void missed(Route& place, const Key& key) {
    place.forget(key, Forget::missed_write);
    has_misses_ = true;
    needs_lasting_mark_ = needs_lasting_mark_ ||
                          (directives.mark != MarkId::none && !Marks::is_lasting(directives.mark) &&
                           !place.absence(key).is_agreed);
  }
  /// No place has taken the write. It fails like this after all, unless its notes can be shared.
  void rests_on_notes(Reply failure) {
    failure_ = std::move(failure);
    is_in_doubt_ = false;
  }

  /// After a failure: whether the request may go on to another place. If it is a store that may
  /// have run, readers may have seen its value, so the failure stands if that place refuses it.
  bool may_go_on() {
    if (reply.maybe_executed && (request.operation() == Operation::store || request.empties)) {
      failure_ = reply;
      is_in_doubt_ = true;
    }
    return !directives.first_only && !(reply.maybe_executed && request.is_cumulative());
  }

  /// The route has tried all that it can, so from now on only those above may see to a failure.
  void give_up() { directives.is_covered = is_covered_above_; }

  KeyLock& lock() { return lock_; }

 private:
  WriteScope(const Route& route, const Call& call, std::optional<KeyLock::Mode> mode)
      : Subcall(call.request, call.directives),
        is_covered_above_(call.directives.is_covered),
        lock_(route.context_, *this,
              mode.value_or(route.copies_ == config::Copies::on_writes ? KeyLock::mode_for(call)
                                                                       : KeyLock::Mode::shared)) {
    directives.first_only = (directives.first_only || route.first_only_) && is_conditional();
    directives.is_covered = is_covered_above_ || route.covers_;
  }

  static bool is_refusal(const Reply& reply) {
    return reply.status == Status::exists || reply.status == Status::not_found ||
           reply.status == Status::not_stored;
  }

  bool is_covered_above_;
  bool has_misses_ = false;
  bool needs_lasting_mark_ = false;
  bool is_in_doubt_ = false;
  KeyLock lock_;
  std::optional<Reply> failure_;
};

}  // namespace keyway
