#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "proxy/admin/http.hpp"
#include "proxy/runtime/runtime.hpp"
#include "routing/inspection/locate.hpp"

namespace keyway::admin {

struct Visitor {
  /// As `comes_from_this_host` says.
  bool is_local = false;
  /// It is open for as long as the answer lasts.
  int socket = -1;
};

/// What each path of the admin port answers. It belongs to the admin thread.
class Site {
 public:
  explicit Site(Runtime& runtime) : runtime_(runtime) {}

  Answer answer(Visitor visitor, const std::string& path, std::string_view query);

 private:
  Answer locate(std::string_view query_text);
  Answer watch(Visitor visitor, std::string_view query_text);

  Runtime& runtime_;
  /// Kept from one question to the next, because a large pool's placement is slow to build.
  std::unique_ptr<Locator> locator_;
  std::shared_ptr<const config::Config> located_config_;
  config::RoutePtr located_route_;
};

}  // namespace keyway::admin
