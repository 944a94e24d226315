#pragma once

#include <cstdint>
#include <memory>

#include "proxy/upstream/backend_context.hpp"
#include "proxy/upstream/connections.hpp"
#include "proxy/upstream/gate.hpp"
#include "proxy/upstream/lanes.hpp"
#include "proxy/upstream/prober.hpp"
#include "proxy/upstream/server_marks.hpp"
#include "proxy/upstream/survey.hpp"
#include "proxy/upstream/traffic_tally.hpp"
#include "routing/core/backend.hpp"

namespace keyway {

/// One server of one pool, as one worker sees it: its connections, and the rules that keep requests
/// from it while it is down and that note the writes it misses. It does no I/O itself.
class ServerBackend final : public Backend,
                            private CallOwner,
                            private ConnectionWatcher,
                            private Gate::Owner,
                            private ServerMarks::Owner {
 public:
  ServerBackend(ServerSettings settings, std::shared_ptr<PoolMeter> meter,
                const BackendContext& context);

  const ServerSettings& settings() const { return settings_; }
  bool available() const override { return !stopped_ && server_->serving(); }
  bool answers() const override { return !stopped_ && server_->health.up(); }
  void check() override;
  Absence absence() const override;
  bool is_shared() const override { return server_->journal->shared(); }
  std::optional<Release> release() const override { return server_->release.get(); }
  bool ask_release() override;

  /// Whether it can be destroyed without losing a reply.
  bool idle() const;

  /// Leaves the connections that lead to an address which the server's name no longer has.
  void leave_outdated() { connections_.leave_outdated(); }

  /// The server's health or journal may have changed.
  void wake() {
    prober_.wake();
    gate_.wake();
  }

  /// Fails what is in flight and all that follows. Call it before destroying one that is not idle.
  void stop();

 private:
  void submit(Call& call) override { admit(call, context_.scheduler.now()); }
  void drop(const Key& key, Forget why) override;
  void admit(Call& call, Time since);
  void dispatch(Call& call, Time since) override;
  bool can_carry(const Key& key) const override;
  bool takes(const Call& call) const override;
  void turn_away(Call& call, Fault fault, Time since) override;
  void transmit(Call& call, Time since) override;
  void on_looked(Call& call) override { complete(call); }

  void on_reply(Call& call, Time sent) override;
  void on_write_in_doubt(const Key& key) override;
  void on_doubt_ended(const Key& key, bool certain) override;
  void on_repeat(Call& call, Time sent) override;
  void on_mark_refused() override;

  bool on_opened() override { return survey_.takes_newcomer(); }
  void on_introduced(const ServerTraits& traits) override;
  void on_trouble(Trouble trouble, std::string_view cause, Time sent) override;
  std::optional<Duration> on_quiet() override;
  void on_silent() override { prober_.check(); }
  void on_dead(Connection& connection) override;
  void on_hung_up() override { server_->hung_up = context_.scheduler.now(); }
  void on_starved(std::string_view cause) override;
  void on_unmerged(std::string_view cause) override;
  void on_probe_answered();

  bool may_count_in_steps(const Request& request);
  Detached count_in_steps(Call& call);
  void launch(Call& call, Time since);
  void note_wait(const Call& call, Time sent);
  void conclude(Call& call);
  void note_missed(const Key& key, MissedWrite miss);
  Detached return_token(Key key, std::uint64_t cas);

  ServerSettings settings_;
  BackendContext context_;
  WriteFences& fences_;
  std::shared_ptr<ServerState> server_;
  std::shared_ptr<PoolMeter> meter_;
  bool stopped_;
  Connections connections_;
  Lanes lanes_;
  /// As last learnt, on any connection.
  ServerTraits traits_;
  Gate gate_;
  Prober prober_;
  Survey survey_;
  ServerMarks marks_;
  TrafficTally tally_;
};

}  // namespace keyway
