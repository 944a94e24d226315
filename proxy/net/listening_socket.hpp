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

  ListeningSocket(FileDescriptor descriptor, int family, std::string path = {})
      : descriptor_(std::move(descriptor)), family_(family), path_(std::move(path)) {}
  ListeningSocket(ListeningSocket&&) = default;
  ~ListeningSocket();

  int descriptor() const { return descriptor_.get(); }
  int family() const { return family_; }

 private:
  FileDescriptor descriptor_;
  int family_;
  std::string path_;
};

}  // namespace keyway
