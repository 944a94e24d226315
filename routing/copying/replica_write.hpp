#pragma once

#include <cstddef>
#include <memory>
#include <optional>

#include "routing/copying/early_answers.hpp"
#include "routing/copying/mark_guard.hpp"
#include "routing/copying/settler.hpp"
#include "routing/core/write_scope.hpp"

namespace keyway {

/// One write on its ways to the replicas. One that misses it forgets the key before the write is
/// answered. If it may be answered early, that one counts as behind instead: see Lags for how such
/// writes stay in order.
class ReplicaWrite : public transit::Allocated {
 public:
  /// What the writes of one worker's route have in common.
  struct Home {
    /// `reply`, if `acks` replicas are enough.
    Reply acknowledged(Reply&& reply, std::optional<std::size_t> acks) const;

    const ReplicaSet& replicas;
    std::size_t min_acks;
    /// Set if writes are answered at `min_acks`.
    std::optional<EarlyAnswers> early;
    Settler settler{replicas};
    MarkGuard mark_guard{replicas};
  };

  /// What has not arrived when its owner lets go of it goes on by itself.
  struct LetGo {
    void operator()(ReplicaWrite* write) const;
  };
  using Ptr = std::unique_ptr<ReplicaWrite, LetGo>;

  /// Make it before the write goes anywhere.
  ReplicaWrite(Home& home, WriteScope& scope);

  // Await one of these two, or neither if the write has changed nothing. Each ends when the write
  // may be answered.

  /// Sends a plain write to all replicas at once.
  static Async<Reply> send(Ptr write);
  /// Has the later replicas follow one that has `decided`, and tells how many have it: nothing if
  /// that has lost a counter meanwhile. With `counts`, it serves other writes too: see
  /// KeyLock::turn.
  Async<std::optional<std::size_t>> follow(std::size_t authority, const Reply& decided,
                                           bool counts);

 private:
  enum class State : std::uint8_t { unsent, away, taken, missed };

  /// The way to one replica.
  struct Leg final : Call {
    explicit Leg(ReplicaWrite& owner)
        : Call(owner.scope_.request, owner.scope_.directives), write(owner) {}
    void finish() override;

    ReplicaWrite& write;
    State state = State::unsent;
    /// Its place in Lags.
    bool holds = false;
    bool is_concluded = false;
  };

  struct Progress;
  void wake();
  std::size_t count(State state) const;
  std::size_t first_not_missed() const;
  std::size_t first_missing_in_use() const;
  Async<Reply> forgo();
  void start(std::size_t index);
  Detached carry(std::size_t first, std::size_t end);
  Detached refresh(std::size_t index);
  Async<void> gather();
  Async<void> mark_after_misses();
  void acknowledge();
  void conclude();
  Detached see_through(std::unique_ptr<ReplicaWrite> self);

  Home& home_;
  const ReplicaSet& replicas_;
  /// It lasts only until the answer.
  WriteScope& scope_;
  Time began_;
  std::vector<Leg, transit::Allocator<Leg>> legs_;
  std::size_t unanswered_ = 0;
  std::size_t authority_ = 0;
  bool is_plain_ = true;
  bool counts_ = false;
  bool is_lost_ = false;
  bool is_acknowledged_ = false;
  std::coroutine_handle<> waiter_;
  std::optional<EarlyAnswers::Write> early_;
  std::optional<KeyLock> lock_;
};

}  // namespace keyway
