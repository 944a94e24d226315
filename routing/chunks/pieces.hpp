#pragma once

#include <atomic>
#include <cstddef>
#include <memory>

#include "routing/chunks/index.hpp"
#include "routing/core/async.hpp"
#include "routing/core/route.hpp"

namespace keyway::chunks {

/// The bytes of the values that all workers are putting together.
using Assembling = std::atomic<std::size_t>;

/// Stores, reads, touches and removes the pieces of values, for one worker. `about` is the call for
/// the value itself. The caller keeps every argument alive until the result is there.
class Pieces {
 public:
  Pieces(Route& to, std::shared_ptr<Assembling> assembling, std::size_t most_assembling,
         const RouteContext& context)
      : to_(to),
        assembling_(std::move(assembling)),
        most_assembling_(most_assembling),
        context_(context),
        room_(context.background) {}

  /// The whole value, a miss or a failure. `command` is get, or gets to have an authority's answer.
  Async<Reply> read(const Index& index, Command command, const Call& about);

  // Each of these gives the first reply that was not ok, if there was one.

  /// They expire just after the item that `about` stores.
  Async<Reply> store(const Index& index, const Call& about) const;
  Async<Reply> touch(const Index& index, const Call& about) const;
  Async<Reply> remove(const Index& index, const Call& about) const;

 private:
  /// Sends `request` for each piece, a batch at a time. A store has the whole value, and a read
  /// appends to `whole`.
  Async<Reply> for_each(const Index& index, const Request& request, const Call& about,
                        Blob* whole = nullptr) const;
  std::optional<Expiry> expiry_for(const Request& write) const;
  bool try_reserve(std::size_t size);

  Route& to_;
  std::shared_ptr<Assembling> assembling_;
  std::size_t most_assembling_;
  RouteContext context_;
  Wakeup room_;
};

}  // namespace keyway::chunks
