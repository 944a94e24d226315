// The input is read as a journal file. Mutation cannot find a checksum, so it is also read as a
// recipe for a file: intact records of any content, with damage between them. And it is read as
// the shared record, and as a page of a log.

#include "proxy/journal/journal.hpp"

#include <algorithm>
#include <array>
#include <filesystem>
#include <fstream>

#include "proxy/sharing/page.hpp"
#include "proxy/sharing/sheet.hpp"
#include "tests/fuzz/target.hpp"

namespace keyway::fuzz {
namespace {

using Kind = JournalRecord::Kind;

constexpr std::array<std::string_view, 3> servers = {"a:1", "b:2", ""};

/// Made once, and removed when the process ends. It is in memory, where a sync takes no time.
class Directory {
 public:
  Directory() : path_("/dev/shm/keyway-fuzz-XXXXXX") {
    require(::mkdtemp(path_.data()) != nullptr, "there is a temporary directory");
  }
  ~Directory() { std::filesystem::remove_all(path_); }

  const std::string& path() const { return path_; }

 private:
  std::string path_;
};

std::string_view take(std::string_view& bytes, std::size_t size) {
  const std::string_view part = bytes.substr(0, size);
  bytes.remove_prefix(part.size());
  return part;
}

struct Made {
  std::string file{journal_header};
  /// Each intact record, encoded.
  std::vector<std::string> records;
};

Made follow(std::string_view recipe) {
  Made made;
  while (!recipe.empty()) {
    const unsigned choice = take_byte(recipe);
    const unsigned number = take_byte(recipe);
    const std::string_view key = take(recipe, number < 0xf0 ? number % 4 : number - 5);
    if (choice % 8 == 0) {
      made.file += key;
      continue;
    }
    const auto kind = static_cast<Kind>(choice % 8);
    const JournalRecord record{kind, servers[choice / 8 % servers.size()], key,
                               std::uint64_t{choice} << number / 4};
    append_record(made.records.emplace_back(), record);
    made.file += made.records.back();
  }
  return made;
}

/// Every byte is accounted for. Returns the records, encoded again.
std::vector<std::string> read_all(std::string_view file) {
  std::vector<std::string> records;
  std::size_t size = file.starts_with(journal_header) ? journal_header.size() : 0;
  const JournalContents contents = read_records(file, [&](const JournalRecord& record) {
    append_record(records.emplace_back(), record);
    size += records.back().size();
  });
  require(contents.error.empty() ? size + contents.unreadable_bytes == file.size() : size == 0,
          "each byte is in a record, or is reported as unreadable, or the file is refused");
  return records;
}

std::string state_of(Journal& journal) {
  std::string state = std::to_string(journal.stats().bytes);
  for (const std::string_view address : servers) {
    const std::shared_ptr<ServerJournal> server = journal.for_server(address);
    state += " " + std::to_string(server->blocked()) + " " + (server->held() ? "1" : "0");
  }
  return state;
}

void delete_owed(Journal& journal, ServerJournal& server) {
  WriteFences::resume_deletes(server);
  journal.holds().emptied(server);
  for (const std::string& key : journal.deletes().claim(server, server.blocked())) {
    journal.deletes().finish_delete(server, key, true);
  }
}

void check_restarts(const std::string& file) {
  static const Directory directory;
  const config::Journal settings{.dir = directory.path()};
  std::ofstream(directory.path() + "/journal", std::ios::binary) << file;
  std::optional<Journal> journal(std::in_place, settings);
  const std::string first = state_of(*journal);
  journal.emplace(settings);
  require_same(first, state_of(*journal), "a restart changes nothing");
  for (const std::string_view address : servers) {
    delete_owed(*journal, *journal->for_server(address));
  }
  require_same(state_of(*journal), "0 0 0 0 0 0 0", "a journal whose deletes are done is empty");
}

void check_shared_items(std::string_view bytes) {
  const sharing::Sheet sheet = sharing::read_sheet(bytes);
  require(sharing::read_sheet(sharing::sheet_text(sheet)) == sheet,
          "a record is written as it was read", bytes);
  sharing::Record merged;
  for (const auto& [fleet, section] : sheet) {
    sharing::merge(merged, section.record);
  }

  const auto notes = sharing::read_page(bytes).value_or(std::vector<sharing::Note>{});
  std::string page;
  for (const sharing::Note& note : notes) {
    require(!note.key.empty() && note.key.size() <= Key::max_size, "a note has a key", bytes);
    page += sharing::note_text(note);
  }
  require(sharing::read_page(page) == notes, "a page is written as it was read", bytes);
}

void check(std::string_view bytes) {
  check_shared_items(bytes);
  read_all(bytes);
  read_all(std::string(journal_header).append(bytes));
  const Made made = follow(bytes);
  require(read_all(made.file) == made.records, "damage costs no intact record");
  std::string zeroed = made.file;
  std::fill_n(zeroed.begin(), 1 + bytes.size() % journal_header.size(), '\0');
  require(read_all(zeroed) == made.records, "a zero-filled header costs no record");
  check_restarts(bytes.size() % 2 == 0 ? made.file : zeroed);
}

}  // namespace
}  // namespace keyway::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  keyway::fuzz::check(keyway::fuzz::as_text(data, size));
  return 0;
}
