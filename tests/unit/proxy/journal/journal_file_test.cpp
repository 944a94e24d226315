// The journal's file on a disk that is slow or fails. This program's `fsync` is the one below.

#include <doctest/doctest.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <condition_variable>
#include <future>
#include <limits>
#include <optional>
#include <set>

#include "proxy/journal/journal.hpp"
#include "tests/unit/proxy/scratch_directory.hpp"

namespace keyway {
namespace {

using Names = std::vector<std::string>;

constexpr std::chrono::seconds disk_patience{20};

/// Sees each sync while it exists, and can hold them up or fail them.
class Disk {
 public:
  Disk() { current = this; }
  Disk(const Disk&) = delete;
  ~Disk() { current = nullptr; }

  /// Lets so many syncs through, counting from the first, and holds up the rest.
  void allow(std::size_t count = std::numeric_limits<std::size_t>::max()) {
    const std::scoped_lock guard(mutex_);
    allowed_ = count;
    changed_.notify_all();
  }

  void fail_with(int error) { error_ = error; }

  /// The names that the synced files had at the time, once `count` syncs have begun.
  Names synced(std::size_t count = 0) {
    std::unique_lock lock(mutex_);
    changed_.wait_for(lock, disk_patience, [&] { return names_.size() >= count; });
    return names_;
  }

  int sync(int descriptor) {
    std::unique_lock lock(mutex_);
    names_.push_back(
        std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(descriptor)).filename());
    changed_.notify_all();
    changed_.wait_for(lock, 2 * disk_patience, [&] { return names_.size() <= allowed_; });
    errno = error_;
    return errno == 0 ? 0 : -1;
  }

  static inline std::atomic<Disk*> current = nullptr;

 private:
  std::mutex mutex_;
  std::condition_variable changed_;
  Names names_;
  std::size_t allowed_ = std::numeric_limits<std::size_t>::max();
  std::atomic<int> error_ = 0;
};

struct JournalOnDisk {
  JournalOnDisk() {
    std::filesystem::create_directory(scratch.path("state"));
    journal.emplace(config::Journal{.dir = scratch.path("state")});
    server = journal->for_server("a:1");
  }
  JournalOnDisk(const JournalOnDisk&) = delete;
  ~JournalOnDisk() { disk.allow(); }

  void note(const std::string& key) {
    journal->deletes().note(*server, key, MissedWrite::acknowledged_elsewhere, read_clock());
  }

  /// As a worker and the control thread would, while a sync is held up.
  void note_without_waiting(const std::string& key) {
    const std::future<void> noted = std::async(std::launch::async, [&] {
      note(key);
      journal->maintain();
    });
    CHECK(noted.wait_for(disk_patience) == std::future_status::ready);
  }

  /// Fills the file with deletes that have been replayed, so that a rewrite is due.
  void bloat() {
    const std::string key(250, 'k');
    for (int round = 0; round < 2500; ++round) {
      note(key);
      journal->deletes().admit(*server, key);
      journal->deletes().finish_delete(*server, key, true);
    }
  }

  /// What a start after `kill -9` would find owed.
  Names owed_in_file() const {
    std::ifstream input(scratch.path("state/journal"), std::ios::binary);
    const std::string bytes(std::istreambuf_iterator<char>(input), {});
    std::set<std::string> keys;
    const JournalContents contents = read_records(bytes, [&](const JournalRecord& record) {
      if (record.kind == JournalRecord::Kind::no_longer_owed) {
        keys.erase(std::string(record.key));
      } else {
        keys.emplace(record.key);
      }
    });
    CHECK(contents.unreadable_bytes == 0);
    return {keys.begin(), keys.end()};
  }

  bool maintain_until_behind_is(bool wanted) {
    const Time deadline = read_clock() + disk_patience;
    while (journal->stats().file_behind != wanted && read_clock() < deadline) {
      journal->maintain();
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    return read_clock() < deadline;
  }

  ScratchDirectory scratch;
  Disk disk;
  std::optional<Journal> journal;
  std::shared_ptr<ServerJournal> server;
};

TEST_SUITE("concurrent") {
  TEST_CASE_FIXTURE(JournalOnDisk,
                    "a new file is synced before it is named, and an idle one never") {
    journal->maintain();
    journal.reset();
    CHECK(disk.synced() == Names{"journal.new", "state"});
  }

  TEST_CASE_FIXTURE(JournalOnDisk, "a directory that the journal makes is synced in its parent") {
    const Journal other({.dir = scratch.path("state/a/b")});
    CHECK(disk.synced() == Names{"journal.new", "state", "a", "state", "journal.new", "b"});
  }

  TEST_CASE_FIXTURE(JournalOnDisk, "notes are synced by upkeep and at the end, and nobody waits") {
    disk.allow(2);
    note("first");
    journal->maintain();
    REQUIRE(disk.synced(3) == Names{"journal.new", "state", "journal"});
    note_without_waiting("second");
    disk.allow();
    REQUIRE(disk.synced(4).size() == 4);
    note("last");
    journal.reset();
    CHECK(disk.synced() == Names{"journal.new", "state", "journal", "journal", "journal"});
  }

  TEST_CASE_FIXTURE(JournalOnDisk, "the file has every note at each step of a slow rewrite") {
    note("0");
    bloat();
    disk.allow(2);
    journal->maintain();
    REQUIRE(disk.synced(3) == Names{"journal.new", "state", "journal.new"});
    note_without_waiting("1");
    CHECK(owed_in_file() == Names{"0", "1"});

    disk.allow(3);
    REQUIRE(disk.synced(4).back() == "state");
    CHECK(std::filesystem::file_size(scratch.path("state/journal")) < 100);
    note_without_waiting("2");
    CHECK(owed_in_file() == Names{"0", "1", "2"});

    disk.allow();
    CHECK(disk.synced(5).back() == "journal");
    note("3");
    CHECK(owed_in_file() == Names{"0", "1", "2", "3"});
  }

  TEST_CASE_FIXTURE(JournalOnDisk, "after a failed sync the file is behind until it is rewritten") {
    disk.fail_with(EIO);
    note("0");
    REQUIRE(maintain_until_behind_is(true));
    note("1");
    CHECK(owed_in_file() == Names{"0", "1"});
    disk.fail_with(0);
    REQUIRE(maintain_until_behind_is(false));
    CHECK(disk.synced().back() == "state");
    CHECK(owed_in_file() == Names{"0", "1"});
  }

  TEST_CASE_FIXTURE(JournalOnDisk, "a file that cannot be rewritten stops growing") {
    disk.fail_with(EIO);
    bloat();
    REQUIRE(maintain_until_behind_is(true));
    journal->maintain();
    const auto size = std::filesystem::file_size(scratch.path("state/journal"));
    note("0");
    CHECK(std::filesystem::file_size(scratch.path("state/journal")) == size);
    disk.fail_with(0);
    REQUIRE(maintain_until_behind_is(false));
    CHECK(owed_in_file() == Names{"0"});
  }
}

}  // namespace
}  // namespace keyway

extern "C" int fsync(int fd) {
  keyway::Disk* const disk = keyway::Disk::current;
  return disk != nullptr ? disk->sync(fd) : static_cast<int>(::syscall(SYS_fsync, fd));
}
