#include "proxy/control/file_watch.hpp"

#include <sys/stat.h>

#include <utility>

namespace keyway {

void FileWatch::add(const std::string& path) {
  const Signature signature = look_at(path);
  seen_.emplace(path, signature);
  taken_.emplace(path, signature);
}

bool FileWatch::poll() {
  const Signatures before = std::exchange(seen_, look());
  return before == seen_ && std::exchange(taken_, seen_) != seen_;
}

FileWatch::Signatures FileWatch::look() const {
  Signatures signatures = taken_;
  for (auto& [path, signature] : signatures) {
    signature = look_at(path);
  }
  return signatures;
}

FileWatch::Signature FileWatch::look_at(const std::string& path) {
  struct stat status {};
  if (::stat(path.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) {
    return {};
  }
  return {static_cast<std::int64_t>(status.st_dev), static_cast<std::int64_t>(status.st_ino),
          status.st_size, status.st_ctim.tv_sec, status.st_ctim.tv_nsec};
}

}  // namespace keyway
