#pragma once

#include <cstdint>
#include <optional>

#include "common/scheduler.hpp"
#include "proxy/upstream/pipeline.hpp"
#include "routing/config/config.hpp"

namespace keyway {

/// The signs of life on a Connection's present transport, and what follows from them: how long a
/// request may wait, and what to make of a silence.
class Liveness {
 public:
  enum class Finding : std::uint8_t { nothing_new, silent, dead };

  /// The arguments outlive it.
  Liveness(const config::Upstream& upstream, const Scheduler& scheduler)
      : upstream_(upstream), scheduler_(scheduler) {}

  /// Bytes have come, or the server has taken some that had had to wait.
  void note_movement() {
    moved_ = scheduler_.now();
    silence_ = Silence::normal;
  }
  /// The latest bytes have ended a reply.
  void note_reply() { replied_ = moved_; }
  void prove() { proven_ = true; }
  /// So if this connection is silent, the fault is its own. It sets `alarm` for `check_silence`.
  void server_answered_elsewhere(Alarm& alarm);
  void reset();

  /// It has answered a request in time, so its failure need not be the server's.
  bool is_proven() const { return proven_; }
  Time last_movement() const { return moved_; }
  /// See ConnectionWatcher::on_quiet.
  void set_patience(std::optional<Duration> patience) { patience_ = patience; }
  Time deadline_of(Time sent) const;
  Time deadline_of(const PendingRequest& entry) const;
  /// Whether the server has been answering other requests, and is still at it.
  bool is_working_since(Time sent) const;
  /// For a connection that owes replies, the first of them since `sent`. It sets `alarm` if there
  /// is a time to check again.
  Finding check_silence(Time sent, Alarm& alarm);

 private:
  /// What the silence of a connection that owes replies is taken for.
  enum class Silence : std::uint8_t { normal, suspect, dead };

  const config::Upstream& upstream_;
  const Scheduler& scheduler_;
  Time moved_;
  Time replied_;
  Time dead_from_;
  std::optional<Duration> patience_;
  Silence silence_ = Silence::normal;
  bool proven_ = false;
};

}  // namespace keyway
