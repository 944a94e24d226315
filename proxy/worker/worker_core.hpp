#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "proxy/downstream/sessions.hpp"
#include "proxy/runtime/runtime.hpp"
#include "proxy/stats/inventory.hpp"
#include "proxy/upstream/server_backends.hpp"
#include "routing/core/background.hpp"
#include "routing/core/local_backend.hpp"
#include "routing/core/marks.hpp"
#include "routing/core/unique_ids.hpp"

namespace keyway {

namespace sharing {
class SharedJournal;
}

/// Everything that one worker has, short of a thread and sockets: its clients, its routes and its
/// backends. An event loop or a simulation drives it.
class WorkerCore {
 public:
  /// The arguments outlive it.
  WorkerCore(Runtime& runtime, std::size_t index, Scheduler& scheduler, Dialer& dialer);
  ~WorkerCore();

  /// New requests take the plan's routes. Those in flight finish on the old ones. Every plan has
  /// the same listeners, in the same order.
  void apply(const Plan& plan);

  /// A session for a client, which the caller has counted as a connection.
  Session& add_client(const insight::Origin& origin) {
    return sessions_.add(services_[origin.listener], origin);
  }

  struct MovedClient {
    std::size_t listener = 0;
    FileDescriptor socket;
    ClientState state;
  };
  /// Ends all sessions, which rest, and gives the clients that another program can go on with.
  std::vector<MovedClient> release_clients();

  const Service& service(std::size_t listener) const { return *services_[listener]; }

  Sessions& sessions() { return sessions_; }
  ServerBackends& backends() { return backends_; }
  const Background& background() const { return background_; }

  /// Fails whatever is left. It is `finished` once that has run its course.
  void stop();
  bool finished() { return background_.stopped() && background_.count() == 0 && sessions_.empty(); }

 private:
  void keep_house();

  Background background_;
  Marks marks_;
  UniqueIds ids_;
  RouteContext context_;
  Waits waits_;
  std::size_t surveys_ = 0;
  insight::Observer observer_;
  ServerBackends backends_;
  /// On the first worker only.
  std::unique_ptr<sharing::SharedJournal> shared_journal_;
  std::shared_ptr<LocalBackend> local_;
  Inventory inventory_;
  /// Those of the latest plan, by name.
  std::map<std::string, Route::Ptr> pools_;
  /// By listener. Sessions refer to these.
  std::vector<std::shared_ptr<const Service>> services_;
  Sessions sessions_;
  Alarm housekeeping_;
};

}  // namespace keyway
