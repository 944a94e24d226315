#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "proxy/upstream/line_channel.hpp"

namespace keyway {

/// The nodes of a managed cluster, as its endpoint answers `config get cluster`.
struct ClusterList {
  struct Node {
    config::Address named;
    /// The same as `named`, if the list has no IP address for it.
    config::Address numeric;
  };

  std::uint64_t version = 0;
  std::vector<Node> nodes;
  /// Why there are none.
  std::string error;
};

/// From the answer's two lines: the version, and a `host|ip|port` for each node.
ClusterList parse_cluster_list(std::string_view version, std::string_view nodes);

/// Asks on a connection of its own. The arguments outlive the coroutine.
Async<ClusterList> ask_cluster_list(const ServerSettings& endpoint, Dialer& dialer,
                                    Scheduler& scheduler, Background& background);

}  // namespace keyway
