#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "common/protocol/listing.hpp"
#include "common/protocol/release.hpp"
#include "proxy/upstream/backend_context.hpp"
#include "proxy/upstream/line_channel.hpp"

namespace keyway {

/// One listing of one server's items, by the best command that its version has. It has a connection
/// of its own, so that no request waits behind it.
class Dump {
 public:
  /// The arguments outlive it.
  Dump(const ServerSettings& settings, const BackendContext& context, Errands& errands);

  /// Appends some items, `most` at the most, unless it ends first.
  Async<void> next(std::vector<ListedItem>& items, std::size_t most);

  bool has_ended() const { return stage_ == Stage::ended; }
  /// Once it has ended: why items may be missing. Empty if none is.
  const std::string& fault() const { return fault_; }
  bool is_unreachable() const { return !channel_.has_heard() && !channel_.fault().empty(); }
  /// Whether it also lists items that have expired or been flushed.
  bool lists_dead_items() const { return !has_crawler_; }

 private:
  enum class Stage : std::uint8_t { login, statistics, classes, items, busy, ended };

  Duration patience() const;
  void hear(std::string_view line, std::vector<ListedItem>& items);
  void hear_statistic(std::string_view line);
  void hear_item(std::string_view line, std::vector<ListedItem>& items);
  void choose_command();
  void ask();
  void fail(std::string_view cause);

  const ServerSettings& settings_;
  Scheduler& scheduler_;
  LineChannel channel_;
  Bell pause_;
  Stage stage_ = Stage::statistics;
  std::string fault_;

  Release release_ = protocol_level;
  std::uint64_t item_count_ = 0;
  std::int64_t server_time_ = 0;
  bool has_crawler_ = true;
  bool walks_index_ = false;
  /// Without a crawler: the slab classes that are still to be asked for.
  std::vector<std::uint8_t> classes_;
  /// Of the answer to the latest command.
  std::size_t item_bytes_ = 0;
  Time busy_deadline_;
};

}  // namespace keyway
