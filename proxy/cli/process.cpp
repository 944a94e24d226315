#include "proxy/cli/process.hpp"

#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <filesystem>
#include <fstream>
#include <system_error>
#include <vector>

#include "common/log.hpp"
#include "routing/config/text.hpp"

namespace keyway::cli {
namespace {

void require(bool succeeded, const std::string& what) {
  if (!succeeded) {
    throw std::system_error(errno, std::generic_category(), what);
  }
}

bool is_regular_file(int descriptor) {
  struct stat status {};
  return fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode);
}

/// The group that a file would have had, if a user of `own_group` had made it at `path`.
gid_t group_for(const std::filesystem::path& path, gid_t own_group) {
  struct stat directory {};
  const bool inherits =
      stat(std::filesystem::absolute(path).parent_path().c_str(), &directory) == 0 &&
      (directory.st_mode & S_ISGID) != 0;
  return inherits ? directory.st_gid : own_group;
}

int wait_until_ready(pid_t daemon, int from_daemon) {
  char byte = 0;
  if (TEMP_FAILURE_RETRY(read(from_daemon, &byte, 1)) == 1) {
    return 0;
  }
  int status = 0;
  if (TEMP_FAILURE_RETRY(waitpid(daemon, &status, 0)) == daemon && WIFEXITED(status) &&
      WEXITSTATUS(status) != 0) {
    return WEXITSTATUS(status);
  }
  throw std::runtime_error("-d: the daemon ended before it was ready");
}

}  // namespace

void fill_standard_descriptors() {
  for (const int descriptor : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    require(fcntl(descriptor, F_GETFD) >= 0 || open("/dev/null", O_RDWR) == descriptor,
            "/dev/null");
  }
}

std::optional<int> Daemon::detach() {
  // Unlike a pipe, a socket can be written without a signal if the parent has gone.
  std::array<int, 2> ends{};
  require(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) == 0, "-d: socketpair");
  const pid_t child = fork();
  require(child >= 0, "-d: fork");
  if (child > 0) {
    close(ends[1]);
    return wait_until_ready(child, ends[0]);
  }
  close(ends[0]);
  to_parent_ = ends[1];
  require(setsid() >= 0, "-d: setsid");
  return std::nullopt;
}

void Daemon::ready(bool keep_stderr) {
  if (to_parent_ < 0) {
    return;
  }
  if (const int null = open("/dev/null", O_RDWR | O_CLOEXEC); null >= 0) {
    dup2(null, STDIN_FILENO);
    dup2(null, STDOUT_FILENO);
    if (!keep_stderr && !is_regular_file(STDERR_FILENO)) {
      dup2(null, STDERR_FILENO);
    }
    close(null);
  }
  send(to_parent_, "!", 1, MSG_NOSIGNAL);
  close(to_parent_);
  to_parent_ = -1;
}

User::User(std::string name) : name_(std::move(name)) {
  passwd entry{};
  passwd* found = nullptr;
  std::vector<char> strings(16384);
  getpwnam_r(name_.c_str(), &entry, strings.data(), strings.size(), &found);
  if (found == nullptr) {
    throw std::runtime_error("-u: there is no user " + config::quote(name_));
  }
  user_ = entry.pw_uid;
  group_ = entry.pw_gid;
}

void User::assume(std::span<const config::Listener> listeners) const {
  for (const config::Listener& listener : listeners) {
    const std::string& path = listener.address.path;
    if (listener.address.is_unix()) {
      require(lchown(path.c_str(), user_, group_for(path, group_)) == 0,
              "-u: cannot hand over " + config::quote(path));
    }
  }
  require(initgroups(name_.c_str(), group_) == 0 && setgid(group_) == 0 && setuid(user_) == 0,
          "-u: cannot become " + config::quote(name_));
}

PidFile::PidFile(std::string path) : path_(std::move(path)) {
  std::ofstream file(path_);
  file << getpid() << '\n' << std::flush;
  if (!file) {
    const std::string cause = std::generic_category().message(errno);
    log::warning("-P: cannot write " + config::quote(path_) + ": " + cause);
  }
}

PidFile::~PidFile() {
  // A successor may have written its own id there.
  pid_t written = 0;
  if (std::ifstream(path_) >> written && written == getpid()) {
    unlink(path_.c_str());
  }
}

}  // namespace keyway::cli
