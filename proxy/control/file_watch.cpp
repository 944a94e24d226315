#include "proxy/control/file_watch.hpp"

#include <sys/stat.h>

#include <utility>

namespace keyway {

bool FileWatch::poll() {
  const Signature before = std::exchange(seen_, look());
  return before == seen_ && std::exchange(taken_, seen_) != seen_;
}

FileWatch::Signature FileWatch::look() const {
  struct stat status {};
  if (path_.empty() || ::stat(path_.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) {
    return {};
  }
  return {static_cast<std::int64_t>(status.st_dev), static_cast<std::int64_t>(status.st_ino),
          status.st_size, status.st_ctim.tv_sec, status.st_ctim.tv_nsec};
}

}  // namespace keyway
