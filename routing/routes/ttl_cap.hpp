#pragma once

#include <chrono>

#include "common/protocol/request.hpp"

namespace keyway {

/// Shortens every time to live that `request` would give an item to at most `limit`. A limit of
/// zero is no limit.
inline void cap_ttl(Request& request, std::chrono::seconds limit, Time now) {
  if (limit.count() == 0) {
    return;
  }
  if ((request.operation() == Operation::store || request.empties) && !request.expiry) {
    request.expiry = Expiry{};
  }
  if (request.expiry) {
    request.expiry = request.expiry->capped(limit, now);
  }
  if (request.create) {
    request.create = request.create->capped(limit, now);
  }
}

}  // namespace keyway
