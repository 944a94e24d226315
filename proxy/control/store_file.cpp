#include "proxy/control/store_file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <stdexcept>
#include <system_error>

#include "common/log.hpp"

namespace keyway {
namespace {

image::Clocks read_clocks() {
  const Time now = read_clock();
  return {now, std::chrono::round<std::chrono::seconds>(std::chrono::system_clock::now() - now)};
}

struct stat status_of(int descriptor) {
  struct stat status {};
  ::fstat(descriptor, &status);
  return status;
}

/// Some file systems have no way to.
bool sync_store_file(const FileDescriptor& file) {
  return ::fsync(file.get()) == 0 || errno == EINVAL;
}

}  // namespace

std::size_t write_image_file(int descriptor, const Store& store, Time began) {
  ::lseek(descriptor, 0, SEEK_SET);
  return image::write(store, began, read_clocks(), [descriptor](std::string_view bytes) {
    if (!write_all(descriptor, bytes)) {
      throw std::system_error(errno, std::generic_category());
    }
  });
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
  // Values can be secrets.
  file_ = FileDescriptor(::open(path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC | O_NONBLOCK, 0600));
  require(static_cast<bool>(file_));
  if (!S_ISREG(status_of(file_.get()).st_mode)) {
    throw std::runtime_error("cannot use " + subject() + ": it is not a regular file");
  }
  if (::flock(file_.get(), LOCK_EX | LOCK_NB) != 0) {
    require(errno == EWOULDBLOCK);
    throw std::runtime_error("cannot use " + subject() + ": another keyway is using it");
  }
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
  require(::ftruncate(file_.get(), 0) == 0 && ::lseek(file_.get(), 0, SEEK_SET) == 0 &&
          write_all(file_.get(), image::header) && sync_store_file(file_));
}

bool StoreFile::save(const Store& store, Time began) {
  try {
    struct stat named {};
    if (const struct stat held = status_of(file_.get()); ::stat(path_.c_str(), &named) != 0 ||
                                                         named.st_ino != held.st_ino ||
                                                         named.st_dev != held.st_dev) {
      open();
    }
    require(::ftruncate(file_.get(), 0) == 0);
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
