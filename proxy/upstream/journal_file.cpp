#include "proxy/upstream/journal_file.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include <cerrno>
#include <fstream>
#include <iterator>
#include <stdexcept>
#include <system_error>

#include "common/log.hpp"

namespace keyway {
namespace {

/// Keys can be secrets.
constexpr mode_t owner_only = 0600;

std::string last_error() {
  return std::generic_category().message(errno);
}

}  // namespace

JournalFile::JournalFile(const std::filesystem::path& directory, const RecordSink& sink)
    : path_(directory / "journal") {
  const auto fail = [&](const std::string& cause) {
    throw std::runtime_error("cannot use the journal " + path_.string() + ": " + cause);
  };
  std::error_code error;
  std::filesystem::create_directories(directory, error);
  lock_ = FileDescriptor(::open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!lock_) {
    fail(error ? error.message() : last_error());
  }
  if (::flock(lock_.get(), LOCK_EX | LOCK_NB) != 0) {
    fail(errno == EWOULDBLOCK ? "another keyway is using its directory" : last_error());
  }
  file_ =
      FileDescriptor(::open(path_.c_str(), O_RDWR | O_CREAT | O_APPEND | O_CLOEXEC, owner_only));
  if (!file_ && errno != ENOSPC) {
    fail(last_error());
  }
  std::ifstream input(path_, std::ios::binary);
  const std::string bytes(std::istreambuf_iterator<char>(input), {});
  const JournalContents contents = read_records(bytes, sink);
  if (!contents.error.empty()) {
    fail(contents.error);
  }
  if (contents.unreadable_bytes != 0) {
    log::warning("the journal " + path_.string() + " was torn or damaged: " +
                 std::to_string(contents.unreadable_bytes) + " bytes skipped, the rest is in use");
  }
}

void JournalFile::append(const JournalRecord& record) {
  if (behind_) {
    return;
  }
  std::string bytes;
  append_record(bytes, record);
  size_ += bytes.size();
  if (!write_all(file_.get(), bytes)) {
    fall_behind();
  }
}

void JournalFile::rewrite(const std::function<void(const RecordSink&)>& snapshot) {
  std::string bytes(journal_header());
  snapshot([&](const JournalRecord& record) { append_record(bytes, record); });
  const std::string draft = path_.string() + ".new";
  FileDescriptor file(
      ::open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_APPEND | O_CLOEXEC, owner_only));
  if (!file || !write_all(file.get(), bytes) || ::rename(draft.c_str(), path_.c_str()) != 0) {
    fall_behind();
    ::unlink(draft.c_str());
    return;
  }
  file_ = std::move(file);
  size_ = bytes.size() - journal_header().size();
  if (std::exchange(behind_, false)) {
    log::info("the journal " + path_.string() + " is being written again");
  }
}

void JournalFile::fall_behind() {
  const std::string cause = last_error();
  if (!std::exchange(behind_, true)) {
    log::error("cannot write the journal " + path_.string() + ": " + cause +
               "; it is kept in memory, and will not survive a crash until this is mended");
  }
}

}  // namespace keyway
