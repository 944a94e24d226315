#include "proxy/journal/journal.hpp"

#include <doctest/doctest.h>

#include <array>

#include "routing/core/backend.hpp"
#include "tests/unit/proxy/scratch_directory.hpp"

namespace keyway {
namespace {

using namespace std::literals;
using Admission = OwedDeletes::Admission;
using Kind = JournalRecord::Kind;
using Keys = std::vector<std::string>;

constexpr Time now{1'700'000'000s};
constexpr auto acknowledged = MissedWrite::acknowledged_elsewhere;

// Format version 1 is stored data: these bytes must stay readable for ever. The fields are
// checksum, kind, key size, server size, detail, server and key.
constexpr std::array golden_records{
    "68b4b63f 01 06 0300 0000000000000000 613a31 6661696c6564",
    "4bfbfc68 02 05 0300 0000000000000000 613a31 6b200d0a00",
    "d1d7bcd5 03 06 0300 0000000000000000 613a31 6661696c6564",
    "b4274e91 04 04 0300 19f23b99ce17c35d 623a32 636f7079",
    "b486b3d6 05 04 0300 0000000000000000 623a32 676f6e65",
    "5e968cb3 06 00 0300 00f1536500000000 633a33",
    "a29ed4fc 07 00 0300 0000000000000000 643a34",
};

std::string golden_file() {
  std::string bytes = "keyway journal\n\x01";
  for (std::string digits : golden_records) {
    std::erase(digits, ' ');
    for (std::size_t at = 0; at < digits.size(); at += 2) {
      bytes += static_cast<char>(std::stoi(digits.substr(at, 2), nullptr, 16));
    }
  }
  return bytes;
}

std::size_t intact_records(std::string_view bytes) {
  std::size_t count = 0;
  CHECK(read_records(bytes, [&](const JournalRecord&) { ++count; }).error.empty());
  return count;
}

TEST_CASE("the journal is written in format version 1") {
  std::string bytes(journal_header);
  for (const JournalRecord& record : std::initializer_list<JournalRecord>{
           {Kind::owed, "a:1", "failed"},
           {Kind::owed_acknowledged, "a:1", "k \r\n\0"sv},
           {Kind::no_longer_owed, "a:1", "failed"},
           {Kind::stand_in, "b:2", "copy", static_cast<std::uint64_t>(server_id("a:1"))},
           {Kind::stand_in_gone, "b:2", "gone"},
           {Kind::overflowed, "c:3", "", 1'700'000'000},
           {Kind::emptied, "d:4", ""}}) {
    append_record(bytes, record);
  }
  CHECK(bytes == golden_file());
}

TEST_CASE("a version 1 file is restored, and so is the file that replaces it") {
  const ScratchDirectory directory;
  directory.write("journal", golden_file());
  const Time before = read_clock();
  { const Journal first({.dir = directory.path()}); }
  Journal journal({.dir = directory.path()});
  const auto owing = journal.for_server("a:1");
  CHECK(journal.deletes().claim(*owing, 10).empty());
  WriteFences::resume_deletes(*owing);
  CHECK(journal.deletes().claim(*owing, 10) == Keys{"k \r\n\0"s});
  CHECK(journal.for_server("c:3")->held_since() >= before);
  CHECK_FALSE(journal.for_server("d:4")->held());

  // An earlier release's stand-in copy is under the key itself, where nothing else would remove it.
  const auto spare = journal.for_server("b:2");
  WriteFences::resume_deletes(*spare);
  CHECK(journal.deletes().claim(*spare, 10) == Keys{"copy"});
}

TEST_CASE("a cut loses only the records after it, and a damaged byte only its own") {
  const std::string whole = golden_file();
  std::size_t before = 0;
  for (std::size_t at = 0; at < whole.size(); ++at) {
    const std::size_t count = intact_records(whole.substr(0, at));
    CHECK(count - before <= 1);
    before = count;
    if (at >= journal_header.size()) {
      std::string damaged = whole;
      damaged[at] ^= 0x04;
      CHECK(intact_records(damaged) == golden_records.size() - 1);
    }
  }
  CHECK(before == golden_records.size() - 1);
}

TEST_CASE("zeros at either end of a file cost only the records that they cover") {
  const std::string whole = golden_file();
  for (std::size_t at = 0; at <= whole.size(); ++at) {
    const std::string head = whole.substr(0, at);
    const std::string tail = whole.substr(at);
    CHECK(intact_records(head + std::string(4096, '\0')) >= intact_records(head));
    CHECK(intact_records(std::string(at, '\0') + tail) ==
          intact_records(std::string(journal_header) + tail));
  }
}

TEST_CASE("the file does not grow with deletes that have been replayed") {
  const ScratchDirectory directory;
  {
    Journal journal({.dir = directory.path()});
    const auto server = journal.for_server("a:1");
    const std::string key(250, 'k');
    for (int round = 0; round < 2500; ++round) {
      journal.deletes().note(*server, key, acknowledged, now);
      journal.deletes().admit(*server, key);
      journal.deletes().finish_delete(*server, key, true);
    }
    journal.maintain();
  }
  CHECK(std::filesystem::file_size(directory.path("journal")) == journal_header.size());
}

struct Books {
  void miss(ServerJournal& server, int count) {
    for (int number = 0; number < count; ++number) {
      journal.deletes().note(server, std::to_string(number), acknowledged, now);
    }
  }

  /// It has room for some 2,400 short keys.
  static constexpr std::size_t limit = 256 << 10;
  Journal journal{{.memory_bytes = limit}};
  std::shared_ptr<ServerJournal> owner = journal.for_server("owner:1");
  std::shared_ptr<ServerJournal> spare = journal.for_server("spare:1");
};

TEST_CASE_FIXTURE(Books, "a successor gets the notes, those that come later, and a hold") {
  const auto to_spare = [this](std::string_view) -> ServerJournal& { return *spare; };
  miss(*owner, 1);
  journal.deletes().hand_over(*owner, to_spare, {&spare, 1});
  journal.deletes().note(*owner, "late", acknowledged, now);
  CHECK(owner->blocked() == 0);
  CHECK(journal.deletes().claim(*spare, 10) == Keys{"0", "late"});

  journal.deletes().hand_over(*owner, {}, {});
  miss(*owner, 3000);
  REQUIRE(owner->held());
  journal.deletes().hand_over(*owner, to_spare, {&spare, 1});
  CHECK(spare->held());
  CHECK_FALSE(owner->held());
}

TEST_CASE_FIXTURE(Books, "a delete waits for every fence of its key, and for no other") {
  miss(*owner, 2);
  journal.fences().fence(*owner, "0");
  journal.fences().fence(*owner, "0");
  CHECK(journal.deletes().admit(*owner, "other") == Admission::clear);
  CHECK(journal.deletes().claim(*owner, 10) == Keys{"1"});
  journal.fences().unfence(*owner, "0");
  CHECK(journal.deletes().admit(*owner, "0") == Admission::wait);
  journal.fences().unfence(*owner, "0");
  CHECK(journal.deletes().admit(*owner, "0") == Admission::delete_first);
  CHECK(journal.deletes().admit(*owner, "0") == Admission::wait);
}

TEST_CASE_FIXTURE(Books,
                  "a delete is sent again if it fails or another write is missed meanwhile") {
  miss(*owner, 1);
  REQUIRE(journal.deletes().admit(*owner, "0") == Admission::delete_first);
  SUBCASE("it fails") {
    journal.deletes().finish_delete(*owner, "0", false);
  }
  SUBCASE("another write") {
    miss(*owner, 1);
    journal.deletes().finish_delete(*owner, "0", true);
  }
  REQUIRE(journal.deletes().admit(*owner, "0") == Admission::delete_first);
  journal.deletes().finish_delete(*owner, "0", true);
  CHECK(journal.deletes().admit(*owner, "0") == Admission::clear);
  CHECK(journal.stats().bytes == 0);
}

TEST_CASE_FIXTURE(Books, "an overflow costs only the server that owes most, and keeps its fences") {
  miss(*spare, 100);
  journal.fences().fence(*owner, "0");
  miss(*owner, 3000);
  CHECK(journal.deletes().admit(*owner, "any") == Admission::wait);
  CHECK(journal.fences().has_fences(*owner));
  CHECK(journal.stats().overflows == 1);
  CHECK(spare->blocked() == 100);
}

TEST_CASE_FIXTURE(Books, "an overflow holds no server whose notes are in a shared log") {
  journal.doubts().enrol(*owner, MemberId{1});
  ServerDoubts::vouch(*owner, owner->doubts());
  miss(*owner, 3000);
  CHECK(owner->has_dropped_notes());
  CHECK(owner->in_doubt());
  CHECK_FALSE(owner->held());
  CHECK(journal.stats().bytes <= limit);
}

TEST_CASE_FIXTURE(Books, "servers that are no longer in use overflow before one that is") {
  for (int pod = 0; pod < 20; ++pod) {
    miss(*journal.for_server("gone:" + std::to_string(pod)), 110);
  }
  miss(*owner, 1000);
  CHECK_FALSE(owner->held());
  CHECK(journal.stats().bytes <= limit);
}

}  // namespace
}  // namespace keyway
