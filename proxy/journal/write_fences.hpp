#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "proxy/journal/journal_table.hpp"

namespace keyway {

/// The writes that a server has not answered and may yet run. A delete that overtook one would
/// leave its value there, so deletes wait for them.
class WriteFences {
 public:
  explicit WriteFences(JournalTable& table) : table_(table) {}

  /// Blocks the key, and its delete, while a write for it may still run. Each needs one `unfence`.
  void fence(ServerJournal& server, std::string_view key);
  void unfence(ServerJournal& server, std::string_view key);
  /// A fenced write of the key would bring an old value back. That holds until it has no fence.
  void note_late_store(ServerJournal& server, std::string_view key);
  /// The hashes of up to `count` such keys.
  std::vector<std::uint64_t> late_stores(const ServerJournal& server, std::size_t count) const;
  /// Whether any write may still run there. One may while deletes are paused.
  bool has_fences(const ServerJournal& server) const;

  /// Holds back every delete, in place of fences whose holder is going away.
  static void pause_deletes(ServerJournal& server) { server.deletes_paused_ = true; }
  /// No write of an earlier process or backend can run on the server any more.
  static void resume_deletes(ServerJournal& server) { server.deletes_paused_ = false; }

 private:
  JournalTable& table_;
};

}  // namespace keyway
