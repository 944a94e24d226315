#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "proxy/runtime/runtime.hpp"

namespace keyway::admin {

struct ParsedFilter {
  insight::Filter filter;
  /// Empty if all is well. Otherwise it starts with the parameter's name, if one is to blame.
  std::string error;
};

/// From the query of /api/watch.
ParsedFilter parse_filter(std::string_view query_text);

/// Watches the requests for as long as it exists, and turns them into the lines of /api/watch.
class WatchFeed {
 public:
  WatchFeed(Runtime& runtime, const insight::Filter& filter, const insight::Viewer& viewer);
  WatchFeed(const WatchFeed&) = delete;
  WatchFeed& operator=(const WatchFeed&) = delete;
  ~WatchFeed();

  const insight::Viewer& viewer() const { return watcher_->viewer(); }

  /// Some of those that wait, so that one call is never long.
  void append_to(std::string& bytes);

 private:
  Runtime& runtime_;
  std::shared_ptr<insight::Watcher> watcher_;
  std::uint64_t told_lost_ = 0;
};

}  // namespace keyway::admin
