#include "proxy/control/store_file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <stdexcept>
#include <system_error>

#include "common/log.hpp"

namespace keyway {
namespace {

image::Clocks read_clocks() {
  return {read_clock(), clock_step()};
}

struct stat status_of(int descriptor) {
  struct stat status {};
  ::fstat(descriptor, &status);
  return status;
}

constexpr mode_t owner_only = 0600;

/// A crash can leave a part of the name, or zeros in place of the first write.
bool is_keyways(int descriptor) {
  const std::string_view name = image::header.substr(0, image::header.size() - 1);
  std::string start(image::header.size() + 1, '\0');
  const ssize_t count = ::pread(descriptor, start.data(), start.size(), 0);
  start.resize(std::max<ssize_t>(count, 0));
  const bool is_blank =
      start.size() <= image::header.size() && start.find_first_not_of('\0') == std::string::npos;
  return count >= 0 && (is_blank || start.starts_with(name) || name.starts_with(start));
}

/// memcached's file has no header. It is made with mode 700, is `-m` long, and begins with the
/// three pointers of an item. After a SIGUSR1 it has a companion.
bool is_memcacheds(int descriptor, const std::string& companion) {
  const struct stat status = status_of(descriptor);
  std::array<std::uint64_t, 3> words{};
  const auto is_pointer = [](std::uint64_t word) { return word % 8 == 0 && word >> 48 == 0; };
  return ((status.st_mode & 0777) == 0700 || ::access(companion.c_str(), F_OK) == 0) &&
         status.st_size % (1 << 20) == 0 &&
         ::pread(descriptor, words.data(), sizeof words, 0) == sizeof words &&
         std::ranges::all_of(words, is_pointer);
}

/// Some file systems have no way to.
bool sync_store_file(const FileDescriptor& file) {
  return ::fsync(file.get()) == 0 || errno == EINVAL;
}

}  // namespace

std::size_t write_image_file(int descriptor, const Store& store, Time began) {
  ::lseek(descriptor, 0, SEEK_SET);
  const auto require = [](bool succeeded) {
    if (!succeeded) {
      throw std::system_error(errno, std::generic_category());
    }
  };
  const std::size_t count = image::write(store, began, read_clocks(), [&](std::string_view bytes) {
    require(write_all(descriptor, bytes));
  });
  require(::ftruncate(descriptor, ::lseek(descriptor, 0, SEEK_CUR)) == 0);
  return count;
}

image::Reading read_image_file(int descriptor, Store& store) {
  ::lseek(descriptor, 0, SEEK_SET);
  const auto source = [descriptor](std::span<char> bytes) { return read_all(descriptor, bytes); };
  return image::read(status_of(descriptor).st_size, source, store, read_clocks());
}

StoreFile::StoreFile(std::string path) : path_(std::move(path)) {
  open();
}

void StoreFile::open() {
  file_ =
      FileDescriptor(::open(path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC | O_NONBLOCK, owner_only));
  require(static_cast<bool>(file_));
  if (!S_ISREG(status_of(file_.get()).st_mode)) {
    refuse("it is not a regular file");
  }
  if (::flock(file_.get(), LOCK_EX | LOCK_NB) != 0) {
    require(errno == EWOULDBLOCK);
    refuse("another keyway is using it");
  }
  require_own();
}

void StoreFile::require_own() const {
  if (!is_keyways(file_.get()) && !is_memcacheds(file_.get(), memcached_companion())) {
    refuse("it is neither keyway's nor memcached's; name another, or delete it");
  }
  // Values can be secrets.
  if (status_of(file_.get()).st_uid != ::geteuid()) {
    refuse("it belongs to another user, who could read the values; change its owner, or delete it");
  }
}

/// It leaves a header at all times, so that the file is still known after a crash.
void StoreFile::empty() const {
  if (::fchmod(file_.get(), owner_only) != 0 || (status_of(file_.get()).st_mode & 077) != 0) {
    refuse("its mode cannot be made 600, so others could read the values");
  }
  if (!is_keyways(file_.get())) {
    // With it, a memcached that came back would take keyway's bytes for its items.
    ::unlink(memcached_companion().c_str());
  }
  require(::lseek(file_.get(), 0, SEEK_SET) == 0 && write_all(file_.get(), image::header) &&
          ::ftruncate(file_.get(), image::header.size()) == 0);
}

void StoreFile::refuse(const std::string& cause) const {
  throw std::runtime_error("cannot use " + subject() + ": " + cause);
}

void StoreFile::require(bool succeeded) const {
  if (!succeeded) {
    throw std::system_error(errno, std::generic_category(), "cannot use " + subject());
  }
}

std::string StoreFile::subject() const {
  return "the store's file " + log::printable(path_);
}

Time StoreFile::load(Store& store) const {
  const Time start = read_clock();
  if (status_of(file_.get()).st_size == 0) {
    log::info("starting with an empty store: " + subject() + " is new or empty");
    return start;
  }
  const image::Reading reading = read_image_file(file_.get(), store);
  if (!reading.error.empty()) {
    log::warning("starting with an empty store, and not with " + subject() + ": " + reading.error);
    return start;
  }
  const auto took = std::chrono::ceil<std::chrono::milliseconds>(read_clock() - start);
  log::info("loaded " + std::to_string(reading.items) + " items from " + subject() + " in " +
            std::to_string(took.count()) + " ms");
  if (reading.refused != 0) {
    log::warning("left out " + std::to_string(reading.refused) + " items of " + subject() +
                 ", which do not fit local.memory_mb or limits.max_value_bytes");
  }
  return reading.began;
}

void StoreFile::mark_in_use() const {
  empty();
  require(sync_store_file(file_));
}

bool StoreFile::save(const Store& store, Time began) {
  try {
    struct stat named {};
    if (const struct stat held = status_of(file_.get()); ::stat(path_.c_str(), &named) != 0 ||
                                                         named.st_ino != held.st_ino ||
                                                         named.st_dev != held.st_dev) {
      open();
    }
    require_own();
    empty();
    const std::size_t count = write_image_file(file_.get(), store, began);
    require(sync_store_file(file_));
    log::info("saved " + std::to_string(count) + " items in " + subject());
    return true;
  } catch (const std::runtime_error& error) {
    log::error("the next start will be empty, for " + subject() +
               " could not be written: " + error.what());
    return false;
  }
}

}  // namespace keyway
