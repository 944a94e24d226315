#pragma once

#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include "proxy/upstream/connections.hpp"
#include "routing/core/async.hpp"
#include "routing/core/background.hpp"

namespace keyway {

/// Finds out whether a server's address is several servers, as a load balancer's or a name's can
/// be. It stores an item over a connection of its own, and looks for it over the backend's and over
/// a few more. So several routers before one fleet pass, and a server need not say who it is.
///
/// A new address has to pass several times, by any workers. One that fails is down, in every
/// worker, until it passes as many times in a row.
class Survey final : private CallOwner {
 public:
  static constexpr std::string_view advice =
      "its address leads to several servers with different items; list each by its own address, "
      "or give the pool \"discover\" with a name that has them all, such as a headless service";

  /// With the first of its own and one of the backend's, a balancer that picks between two servers
  /// at random goes unnoticed once in 16 surveys.
  static constexpr std::size_t further_connections = 3;
  /// On one worker.
  static constexpr std::size_t most_at_once = 16;

  /// The arguments outlive it.
  Survey(const ServerSettings& settings, ServerState& server, Connections& connections,
         const BackendContext& context);
  ~Survey() override { stop(); }

  /// One of the backend's connections has opened. True if it is to hold its requests back, until
  /// the survey is over or has taken a fifth of the timeout.
  bool takes_newcomer();
  /// Tries an address that has failed again.
  void repeat() { due_.ring_by(context_.scheduler.now()); }

  bool idle() const { return !is_running_; }
  /// The backend's connections are to be closed next.
  void stop();

 private:
  enum class Finding : std::uint8_t { one, several, unknown };

  void on_reply(Call& call, Time /*sent*/) override { call.finish(); }
  /// What is sent ahead is never repeated.
  void on_repeat(Call& /*call*/, Time /*sent*/) override {}

  Detached run();
  bool is_enough(int passes);
  Async<Finding> compare(Connection& first, const Key& key);
  Async<Finding> look_for(const Key& key);
  void conclude(Finding finding);
  Connection& open_own();
  Async<Reply> ask(Connection& connection, Request request) const;

  /// A connection of the survey's own.
  struct Own {
    Own(ServerSettings its_settings, Survey& survey);

    ServerSettings settings;
    Connection connection;
  };

  const ServerSettings& settings_;
  ServerState& server_;
  Connections& connections_;
  const BackendContext& context_;
  std::vector<std::unique_ptr<Own>> own_;
  std::size_t opened_ = 0;
  bool is_running_ = false;
  /// Some connection has opened since the latest look began.
  bool has_newcomer_ = false;
  /// Not the worker's, since a survey stops with its backend.
  Background waits_;
  /// To wait for it also leaves the callback of a connection, which may then be closed.
  Wakeup pause_{waits_};
  Alarm due_;
  Alarm patience_;
};

}  // namespace keyway
