#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "common/protocol/listing.hpp"
#include "common/protocol/release.hpp"
#include "proxy/upstream/backend_context.hpp"
#include "proxy/upstream/item_backlog.hpp"
#include "proxy/upstream/line_channel.hpp"

namespace keyway {

/// One listing of one server's items, by the best command that its version has. It has a connection
/// of its own, so that no request waits behind it.
///
/// memcached's crawler holds a lock while its socket is full, and the thread that is next asked for
/// a dump stops at that lock, with all its clients. So the answer is read as it comes, whether or
/// not the items are taken, and the connection is closed when no more of them can be kept.
class Dump {
 public:
  /// The arguments outlive it. It gives up when its items are not taken as they come, and the whole
  /// process has over `most_in_transit` bytes in transit. `close` must be awaited.
  Dump(const ServerSettings& settings, const BackendContext& context, Background& background,
       std::size_t most_in_transit);

  /// Waits a while for items, and appends `most` at the most.
  Async<void> next(std::vector<ListedItem>& items, std::size_t most);
  Async<void> close();

  bool has_ended() const { return stage_ == Stage::ended && backlog_.empty(); }
  /// Once it has ended: why items may be missing. Empty if none is.
  const std::string& fault() const { return fault_; }
  bool is_unreachable() const { return is_unreachable_; }
  /// Whether it also lists items that have expired or been flushed.
  bool lists_dead_items() const { return !has_crawler_; }

 private:
  enum class Stage : std::uint8_t { login, statistics, connections, classes, items, busy, ended };

  /// Goes on by itself until the end, and waits for nothing but the server.
  Async<Reply> read();
  Duration patience() const;
  void hear(std::string_view line);
  void hear_statistic(std::string_view line);
  void hear_item(std::string_view line);
  void ask_for_statistics();
  void choose_command();
  void ask_for_items();
  void wait_for_crawler();
  void fail(std::string_view cause);

  const ServerSettings& settings_;
  Scheduler& scheduler_;
  std::size_t most_in_transit_;
  LineChannel channel_;
  Wakeup pause_;
  Subcall reading_;
  ItemBacklog backlog_;
  /// Rings when there are items, and at the end.
  Wakeup news_;
  Stage stage_ = Stage::login;
  std::string fault_;
  bool is_unreachable_ = false;

  Release release_ = protocol_level;
  std::uint64_t item_count_ = 0;
  std::int64_t server_time_ = 0;
  bool has_crawler_ = true;
  bool crawler_runs_ = false;
  /// Whether some connection is in the hands of a side thread, such as the crawler. Nothing until
  /// the server has been asked.
  std::optional<bool> has_other_reader_;
  /// Without a crawler: the slab classes that are still to be asked for.
  std::vector<std::uint8_t> classes_;
  /// Of the answer to the latest command.
  std::size_t item_bytes_ = 0;
  /// Since when the crawler has been waited for.
  std::optional<Time> busy_since_;
};

}  // namespace keyway
