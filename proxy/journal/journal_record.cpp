#include "proxy/journal/journal_record.hpp"

#include <algorithm>
#include <optional>

#include "common/protocol/key.hpp"

// A record is, little-endian: checksum (4 bytes: the low half of XXH3-64 of all that follows it),
// kind (1), key size (1), server size (2), detail (8), the server's address, the key.
namespace keyway {
namespace {

constexpr std::string_view format_name = "keyway journal\n";
constexpr std::size_t checksum_size = 4;
constexpr std::size_t fixed_size = 16;
constexpr std::size_t max_server_size = 1024;

void put(std::string& bytes, std::uint64_t number, std::size_t size) {
  for (std::size_t i = 0; i < size; ++i) {
    bytes += static_cast<char>(number >> (8 * i));
  }
}

std::uint64_t get(std::string_view bytes, std::size_t offset, std::size_t size) {
  std::uint64_t number = 0;
  for (std::size_t i = 0; i < size; ++i) {
    number |= std::uint64_t{static_cast<unsigned char>(bytes[offset + i])} << (8 * i);
  }
  return number;
}

/// Takes the record at the front of `bytes`, if an intact one is there.
std::optional<JournalRecord> take_record(std::string_view& bytes) {
  if (bytes.size() < fixed_size) {
    return std::nullopt;
  }
  const auto kind = static_cast<JournalRecord::Kind>(get(bytes, 4, 1));
  const std::size_t key_size = get(bytes, 5, 1);
  const std::size_t server_size = get(bytes, 6, 2);
  const std::size_t size = fixed_size + server_size + key_size;
  if (kind < JournalRecord::Kind::owed || kind > JournalRecord::Kind::emptied ||
      key_size > Key::max_size || server_size > max_server_size || size > bytes.size() ||
      static_cast<std::uint32_t>(hash_bytes(bytes.substr(checksum_size, size - checksum_size))) !=
          get(bytes, 0, checksum_size)) {
    return std::nullopt;
  }
  const JournalRecord record{kind, bytes.substr(fixed_size, server_size),
                             bytes.substr(fixed_size + server_size, key_size), get(bytes, 8, 8)};
  bytes.remove_prefix(size);
  return record;
}

/// A power cut leaves a file short, or with zeros where its blocks were not written. What is left
/// of the header must still be ours.
bool has_torn_header(std::string_view bytes) {
  const std::string_view written = bytes.substr(0, bytes.find_last_not_of('\0') + 1);
  if (written.size() < journal_header.size() && journal_header.starts_with(written)) {
    return true;
  }
  const std::string_view start = bytes.substr(0, journal_header.size());
  const std::size_t zeros = std::min(start.find_first_not_of('\0'), start.size());
  return zeros != 0 && journal_header.substr(zeros).starts_with(start.substr(zeros));
}

}  // namespace

void append_record(std::string& bytes, const JournalRecord& record) {
  std::string body;
  put(body, static_cast<std::uint8_t>(record.kind), 1);
  put(body, record.key.size(), 1);
  put(body, record.server.size(), 2);
  put(body, record.detail, 8);
  body += record.server;
  body += record.key;
  put(bytes, hash_bytes(body), checksum_size);
  bytes += body;
}

JournalContents read_records(std::string_view bytes, const RecordSink& sink) {
  if (bytes.starts_with(journal_header)) {
    bytes.remove_prefix(journal_header.size());
  } else if (!has_torn_header(bytes)) {
    return {.error = bytes.starts_with(format_name)
                         ? "it has format version " +
                               std::to_string(get(bytes, format_name.size(), 1)) +
                               ", and this keyway reads version 1"
                         : "it is not a keyway journal"};
  }
  JournalContents contents;
  while (!bytes.empty()) {
    if (const std::optional<JournalRecord> record = take_record(bytes)) {
      sink(*record);
    } else {
      bytes.remove_prefix(1);
      ++contents.unreadable_bytes;
    }
  }
  return contents;
}

}  // namespace keyway
