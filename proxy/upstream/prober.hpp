#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "proxy/upstream/backend_context.hpp"
#include "proxy/upstream/connection.hpp"
#include "proxy/upstream/emptiness.hpp"
#include "routing/core/async.hpp"

namespace keyway {

/// Finds out, on a connection of its own, when a server can be trusted again: when one that is down
/// answers, when one that is held out is empty, and when the writes of a lost connection can no
/// longer run. It also tells a silent server from a silent connection.
///
/// A server that was stalled runs what sat in its old sockets as soon as it resumes. So the keys of
/// those writes stay fenced until the server has been answering for the grace period. It is probed
/// throughout, because time that passes while it is stalled again proves nothing.
class Prober final : private CallOwner, private ConnectionWatcher {
 public:
  /// `on_progress` is called when the server has answered, so that it or keys may be usable. The
  /// other arguments outlive it.
  Prober(const ServerSettings& settings, ServerState& server, const BackendContext& context,
         std::function<void()> on_progress);
  ~Prober() override;

  /// Something may be wrong with the server.
  void wake() { alarm_.ring_by(context_.scheduler.now() + std::chrono::milliseconds{1}); }

  /// Has the server probed soon, even if it is up.
  void check();
  /// The same, for a request that has waited in vain since then. No answer counts as a stall.
  void check_for_stall(Time since);
  /// The server has taken a client's `flush_all`, which ends its hold if it really is empty now.
  void on_flushed();

  /// Whether it holds no fence.
  bool idle() const { return unconfirmed_.empty() && graces_.empty(); }

  /// Takes over one fence.
  void adopt_fence(const Key& key);

  /// Ends the probe that is under way, and starts no more.
  void stop();

 private:
  struct Grace {
    Time until;
    std::vector<std::string> keys;
    /// It also covers the writes of an earlier process or backend.
    bool resumes_deletes = false;
    int answers = 0;
  };

  void on_reply(Call& call, Time sent) override;
  void on_trouble(Trouble trouble, std::string_view cause, Time sent) override;
  void on_repeat(Call& call, Time sent) override { connection_.send(call, sent); }

  void tick();
  bool needs_probes() const {
    return !server_.health.up() || server_.journal->held() || server_.is_several;
  }
  bool has_doubts() const;
  Detached probe();
  Async<bool> answers();
  void send(Call& call);
  void count_answer();
  bool judge_pace(bool answered);
  void bring_up();
  Async<bool> is_emptied();
  void unfence(const std::vector<std::string>& keys);

  const ServerSettings& settings_;
  ServerState& server_;
  const BackendContext& context_;
  std::function<void()> on_progress_;
  Connection connection_;
  Sender sender_{[this](Call& call) { send(call); }};
  /// Fenced keys for which the server has not answered since.
  std::vector<std::string> unconfirmed_;
  std::vector<Grace> graces_;
  Time next_check_;
  /// Of the latest reply, without the opening of its connection.
  Duration latency_{};
  bool check_wanted_ = false;
  std::optional<Time> stalled_since_;
  bool flush_wanted_ = false;
  /// twemproxy before 0.5 hangs up on `version`.
  bool probes_with_get_ = false;
  bool probing_ = false;
  bool stopped_ = false;
  Alarm alarm_;
};

}  // namespace keyway
