#pragma once

#include <memory>
#include <set>
#include <span>
#include <vector>

#include "common/protocol/listing.hpp"
#include "common/store/store.hpp"
#include "proxy/upstream/backend_context.hpp"
#include "routing/core/async.hpp"
#include "routing/core/background.hpp"
#include "routing/visibility.hpp"

namespace keyway {

class ServerBackend;
struct Service;

/// The servers and the store that a route's requests can reach, each once. Shadows are left out.
struct Places {
  /// For a listing, it has only those that a read is listed from, with the former servers of pools.
  enum class Purpose : std::uint8_t { totals, listing };

  Places(const Route& route, Purpose purpose);

  /// In the order of the routes.
  std::vector<std::shared_ptr<Backend>> all;
  /// Those of them that their pools no longer have.
  std::set<ServerId> former;
  /// If not all are known yet, the failure that says so.
  Reply unknown;
};

/// One listing of the items that a route's clients can read: each once, by the key that they use.
/// It goes through one place after another, a batch at a time, and keeps nothing of earlier ones.
class Lister {
 public:
  struct Context {
    const BackendContext& backends;
    Background& background;
    Store& store;
  };

  /// The arguments outlive it. `buffer_bytes` is the process's budget for all that is in transit.
  Lister(const Service& service, ListingSink& sink, const Context& context,
         std::size_t buffer_bytes);

  /// Lists all that it can. The reply is a failure if that may not have been everything.
  Async<Reply> run();

 private:
  using Batch = std::vector<ListedItem>;

  Async<void> list_store(Backend& place);
  Async<void> list_server(ServerBackend& server);
  /// With `unsure`, the place may list items that it would not serve.
  Async<void> offer(Batch& batch, Backend& place, bool unsure);
  Async<Reply> vet(ListedItem& item, Visibility::Sight sight, Backend& place, bool looks);
  Async<void> await_room();
  void fail(Reply failure);

  Places places_;
  Visibility visibility_;
  ListingSink& sink_;
  Context context_;
  std::size_t buffer_bytes_;
  Wakeup pause_;
  /// Those that could not be reached, whether or not they are known to be down.
  std::set<ServerId> unreached_;
  bool is_over_ = false;
  Reply outcome_;
};

}  // namespace keyway
