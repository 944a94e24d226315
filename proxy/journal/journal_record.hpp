#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

namespace keyway {

/// One change to the journal. The views belong to whoever passes it.
struct JournalRecord {
  /// The numbers are in the file.
  enum class Kind : std::uint8_t {
    /// The key must be deleted: a write for it failed.
    owed = 1,
    /// The same, and the write was acknowledged elsewhere.
    owed_acknowledged = 2,
    no_longer_owed = 3,
    /// A stand-in copy under the key itself, and its end. No longer written: the key is deleted.
    stand_in = 4,
    stand_in_gone = 5,
    /// The server's entries overflowed at the Unix time in `detail`. No key.
    overflowed = 6,
    /// It has been empty since. No key.
    emptied = 7,
  };

  Kind kind;
  /// The server's address.
  std::string_view server;
  std::string_view key;
  std::uint64_t detail = 0;
};

using RecordSink = std::function<void(const JournalRecord&)>;

/// What a journal file starts with: a name, then the format's version.
inline constexpr std::string_view journal_header = "keyway journal\n\x01";

void append_record(std::string& bytes, const JournalRecord& record);

struct JournalContents {
  /// Not empty when the file is not one that this keyway can read.
  std::string error;
  /// The size of a cut or damaged end, and of damaged stretches before it, the header included.
  std::size_t unreadable_bytes = 0;
};

/// Gives `sink` each intact record of a whole file, in order. A header that is cut or zero-filled
/// is damage like any other.
JournalContents read_records(std::string_view bytes, const RecordSink& sink);

}  // namespace keyway
