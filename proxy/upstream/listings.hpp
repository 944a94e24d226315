#pragma once

#include <cstdint>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "common/protocol/key.hpp"
#include "routing/config/config.hpp"

namespace keyway {

/// The servers that the processes of the fleet have discovered, as the shared record has them. They
/// keep their places in their pools, but are never dialled for that. Any thread may use it.
class Listings {
 public:
  struct Server {
    bool is_forgotten() const { return turn % 2 == 0; }

    std::uint64_t pool = 0;
    std::string name;
    std::string address;
    /// Rises each time that it is listed or forgotten.
    std::uint64_t turn = 0;
  };

  static std::uint64_t pool_of(const std::string& name, const config::Discover& discover) {
    return hash_bytes(name + '\0' + discover.text());
  }

  /// Nothing until the record has been read.
  std::optional<std::vector<Server>> get() const {
    const std::scoped_lock guard(mutex_);
    return servers_;
  }
  void set(std::vector<Server> servers) {
    const std::scoped_lock guard(mutex_);
    servers_ = std::move(servers);
  }

 private:
  mutable std::mutex mutex_;
  std::optional<std::vector<Server>> servers_;
};

}  // namespace keyway
