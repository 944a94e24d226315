#pragma once

#include <cstddef>
#include <string_view>

#include "proxy/downstream/service.hpp"
#include "proxy/stats/lister.hpp"
#include "proxy/stats/statistics.hpp"
#include "proxy/upstream/census.hpp"

namespace keyway {

struct Runtime;

/// Answers one worker's clients when they ask what lies behind their listener: `stats`, and
/// listings of keys. Each argument lasts until the answer.
class Inventory {
 public:
  /// The arguments outlive it.
  Inventory(Runtime& runtime, const BackendContext& backends, Background& background);

  /// See Action::stats.
  Async<Reply> statistics(std::string_view group, const Service& service);
  /// See Action::list.
  Async<Reply> list(ListingSink& sink, const Service& service);

  /// Call it once a second.
  void close_unused() { census_.close_unused(); }
  void stop() { census_.stop(); }

 private:
  Async<Holdings> holdings_of(const Service& service);
  Async<Reply> sizes(const Service& service);

  Runtime& runtime_;
  Lister::Context context_;
  Census census_;
  std::size_t listings_ = 0;
};

}  // namespace keyway
