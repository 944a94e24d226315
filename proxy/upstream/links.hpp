#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <string>

#include "proxy/upstream/link_context.hpp"
#include "routing/core/backend.hpp"

namespace keyway {

class Link;

/// All of one worker's links. A reload finds here those whose settings it has not changed, with
/// their connections.
class Links {
 public:
  Links(const LinkContext& context, std::size_t worker) : context_(context), worker_(worker) {}
  ~Links() { stop(); }

  std::shared_ptr<Backend> to(const std::string& pool_name, const config::Pool& pool,
                              const config::Server& server, const config::Limits& limits);

  /// Closes those that no route uses and that have nothing in flight.
  void close_unused();
  /// See Link.
  void leave_outdated();
  void stop();

 private:
  LinkContext context_;
  std::size_t worker_;
  /// By pool name and address.
  std::multimap<std::pair<std::string, std::string>, std::shared_ptr<Link>> links_;
};

}  // namespace keyway
