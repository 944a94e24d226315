#pragma once

#include <sys/types.h>

#include <optional>
#include <span>
#include <string>

#include "routing/config/config.hpp"

/// What -d, -u and -P do to the process. Failures are exceptions.
namespace keyway::cli {

/// Opens /dev/null in place of a closed stdin, stdout or stderr. A socket would otherwise take the
/// number, and be sent the log or be closed by -d.
void fill_standard_descriptors();

class Daemon {
 public:
  /// Forks, so no thread may have started. The daemon gets nothing. The parent waits, and gets its
  /// exit status: 0 once the daemon is ready, or else the daemon's own. Until then they share
  /// stderr, so that the user sees why start-up failed.
  std::optional<int> detach();

  /// Lets go of the terminal and releases the parent. A stderr that is a file is always kept.
  void ready(bool keep_stderr);

 private:
  int to_parent_ = -1;
};

class User {
 public:
  explicit User(std::string name);

  /// Hands it the listeners' Unix sockets, and becomes it for good.
  void assume(std::span<const config::Listener> listeners) const;

 private:
  std::string name_;
  uid_t user_ = 0;
  gid_t group_ = 0;
};

/// Holds the process id while it lives. As in memcached, failing to write it is only a warning.
class PidFile {
 public:
  explicit PidFile(std::string path);
  PidFile(const PidFile&) = delete;
  PidFile& operator=(const PidFile&) = delete;
  ~PidFile();

 private:
  std::string path_;
};

}  // namespace keyway::cli
