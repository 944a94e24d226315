#pragma once

#include <string>

#include "common/file_descriptor.hpp"
#include "routing/config/config.hpp"

namespace keyway {

/// A bound, listening, non-blocking socket. The file of a Unix socket goes with it.
class ListeningSocket {
 public:
  /// One for each address of the listener's host. Throws std::runtime_error, naming the cause.
  static std::vector<ListeningSocket> open(const config::Listener& listener);

  ListeningSocket(FileDescriptor descriptor, std::string path = {})
      : descriptor_(std::move(descriptor)), path_(std::move(path)) {}
  ListeningSocket(ListeningSocket&&) = default;
  ~ListeningSocket();

  int descriptor() const { return descriptor_.get(); }
  /// Empty unless it has a file to remove.
  const std::string& path() const { return path_; }
  void set_path(std::string path) { path_ = std::move(path); }

 private:
  FileDescriptor descriptor_;
  std::string path_;
};

}  // namespace keyway
