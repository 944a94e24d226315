#pragma once

#include <string>

#include "common/file_descriptor.hpp"
#include "common/store/image.hpp"

namespace keyway {

/// These two use a file from its start to its end. Writing throws std::system_error.
std::size_t write_image_file(int descriptor, const Store& store, Time began);
image::Reading read_image_file(int descriptor, Store& store);

/// The file that keeps the store over a clean stop. While keyway serves, it holds no items, so a
/// crash cannot bring back what a later write has replaced.
class StoreFile {
 public:
  /// Opens or makes it, and locks it. It must be this user's, and a file of keyway's or
  /// memcached's. Throws std::runtime_error, naming the cause.
  explicit StoreFile(std::string path);

  /// Fills a new store, and logs the outcome. Returns when the store started empty.
  Time load(Store& store) const;
  /// Empties the file, on the disk too. Call it before any client is served. It throws as above.
  void mark_in_use() const;
  /// Logs the outcome. False if the items are lost.
  bool save(const Store& store, Time began);

 private:
  void open();
  void require_own() const;
  void empty() const;
  [[noreturn]] void refuse(const std::string& cause) const;
  std::string memcached_companion() const { return path_ + ".meta"; }
  void require(bool succeeded) const;
  std::string subject() const;

  std::string path_;
  FileDescriptor file_;
};

}  // namespace keyway
