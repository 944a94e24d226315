#include "proxy/upgrade/program.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <filesystem>
#include <system_error>

#include "common/log.hpp"
#include "common/protocol/tokens.hpp"
#include "proxy/runtime/logging.hpp"
#include "routing/config/text.hpp"
#include "routing/config/variables.hpp"

namespace keyway::upgrade {
namespace {

/// Holds the number of the handover's file.
constexpr const char* handover_variable = "KEYWAY_HANDOVER";
constexpr std::chrono::seconds trial_patience{10};
constexpr std::size_t most_trial_output = 2048;

void require(bool succeeded, const std::string& what) {
  if (!succeeded) {
    throw std::system_error(errno, std::generic_category(), what);
  }
}

/// As `exec` wants them.
std::vector<char*> pointers_to(std::vector<std::string>& words) {
  std::vector<char*> pointers(words.size() + 1);
  std::ranges::transform(words, pointers.begin(), [](std::string& word) { return word.data(); });
  return pointers;
}

void set_flag_on_all(const Handover& handover, int flag) {
  const auto set = [flag](int descriptor) { ::fcntl(descriptor, F_SETFD, flag); };
  set(handover.previous_program);
  set(handover.store_image);
  std::ranges::for_each(handover.sockets, set, &Handover::Socket::descriptor);
  std::ranges::for_each(handover.passed, set, &systemd::PassedSockets::Passed::descriptor);
  std::ranges::for_each(handover.clients, set, &Handover::Client::descriptor);
}

/// It returns only if that fails, with the cause in `errno`.
void execute(const std::string& path, const Handover& handover, const FileDescriptor& file) {
  write_handover(file, handover);
  set_flag_on_all(handover, 0);
  ::fcntl(file.get(), F_SETFD, 0);
  std::vector<std::string> variables{handover_variable + ("=" + std::to_string(file.get()))};
  for (char* const* each = environ; *each != nullptr; ++each) {
    variables.emplace_back(*each);
  }
  std::vector<std::string> arguments = handover.arguments;
  logging::finish();
  ::execve(path.c_str(), pointers_to(arguments).data(), pointers_to(variables).data());
}

std::string ending_of(int status) {
  return WIFSIGNALED(status) ? "it died of signal " + std::to_string(WTERMSIG(status))
                             : "it ended with status " + std::to_string(WEXITSTATUS(status));
}

}  // namespace

std::string own_path() {
  // NOLINTNEXTLINE(performance-no-int-to-ptr): that is how the system gives it
  const auto* given = reinterpret_cast<const char*>(::getauxval(AT_EXECFN));
  const std::string path = given != nullptr ? given : "";
  std::error_code ignored;
  return path.empty() || path.starts_with("/dev/fd/") || path.starts_with("/proc/")
             ? std::filesystem::read_symlink("/proc/self/exe", ignored).string()
             : path;
}

FileDescriptor open_own_program() {
  return FileDescriptor(::open("/proc/self/exe", O_PATH | O_CLOEXEC));
}

FileDescriptor memory_file(const char* name) {
  FileDescriptor file(::memfd_create(name, MFD_CLOEXEC));
  require(static_cast<bool>(file), "cannot make a file in memory");
  return file;
}

void write_handover(const FileDescriptor& file, Handover handover) {
  require(::ftruncate(file.get(), 0) == 0 && ::lseek(file.get(), 0, SEEK_SET) == 0 &&
              write_all(file.get(), encode(std::move(handover))),
          "cannot write the handover");
}

Handover read_handover(int descriptor) {
  const off_t size = ::lseek(descriptor, 0, SEEK_END);
  std::string bytes(std::max<off_t>(size, 0), '\0');
  require(size > 0 && ::lseek(descriptor, 0, SEEK_SET) == 0 && read_all(descriptor, bytes),
          "cannot read the handover");
  return decode(bytes);
}

std::optional<Handover> take_handover() {
  const std::optional<std::string> number = config::process_environment(handover_variable);
  if (!number) {
    return std::nullopt;
  }
  ::unsetenv(handover_variable);  // NOLINT(concurrency-mt-unsafe): no thread has started
  const FileDescriptor file(parse_number<int>(*number).value_or(-1));
  Handover handover = read_handover(file.get());
  set_flag_on_all(handover, FD_CLOEXEC);
  // A program that has been gone back to would be named for the number of its descriptor.
  ::prctl(PR_SET_NAME, std::filesystem::path(handover.program).filename().c_str());
  return handover;
}

void become(const Handover& handover, const FileDescriptor& file) {
  execute(handover.program, handover, file);
  const std::string cause = std::generic_category().message(errno);
  log::error("cannot run " + log::printable(handover.program) + ": " + cause);
  go_back(handover, file);
}

void go_back(Handover handover, const FileDescriptor& file) {
  log::error("the upgrade has failed: going back to the previous program");
  const int previous = std::exchange(handover.previous_program, -1);
  ::fcntl(previous, F_SETFD, FD_CLOEXEC);
  execute("/proc/self/fd/" + std::to_string(previous), handover, file);
  throw std::system_error(errno, std::generic_category(), "cannot run the previous program");
}

Trial::Trial(const Handover& handover, Time now) : deadline_(now + trial_patience) {
  const FileDescriptor input = memory_file("keyway-trial");
  write_handover(input, handover);
  std::array<int, 2> ends{};
  require(::pipe2(ends.data(), O_CLOEXEC) == 0, "cannot make a pipe");
  pipe_ = FileDescriptor(ends[0]);
  const FileDescriptor output(ends[1]);
  ::fcntl(pipe_.get(), F_SETFL, O_NONBLOCK);

  posix_spawn_file_actions_t actions{};
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, input.get(), STDIN_FILENO);
  posix_spawn_file_actions_adddup2(&actions, output.get(), STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, output.get(), STDERR_FILENO);
  posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
  std::vector<std::string> arguments = handover.arguments;
  arguments.insert(arguments.begin() + 1, std::string(trial_flag));
  const int error = ::posix_spawn(&child_, handover.program.c_str(), &actions, nullptr,
                                  pointers_to(arguments).data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) {
    throw std::system_error(error, std::generic_category(), "it cannot be run");
  }
}

Trial::~Trial() {
  if (child_ != 0) {
    ::kill(child_, SIGKILL);
    ::waitpid(child_, nullptr, 0);
  }
}

void Trial::read_output() {
  std::array<char, std::size_t{64} << 10> buffer{};
  const ssize_t count = ::read(pipe_.get(), buffer.data(), buffer.size());
  output_.append(buffer.data(), std::max<ssize_t>(count, 0));
  output_.erase(0, output_.size() - std::min(output_.size(), most_trial_output));
}

std::optional<std::string> Trial::verdict(Time now) {
  int status = 0;
  // If SIGCHLD is ignored there is no status to be had, and the output decides.
  const bool has_ended = ::waitpid(child_, &status, WNOHANG) != 0;
  read_output();
  if (!has_ended) {
    return now < deadline_ ? std::nullopt
                           : std::optional("it gave no answer within " +
                                           std::to_string(trial_patience.count()) + " s");
  }
  child_ = 0;
  if (status == 0 && output_.ends_with(trial_passed)) {
    return "";
  }
  std::ranges::replace(output_, '\n', ' ');
  const std::string_view said = config::trim(output_);
  return (status == 0 ? "it is no keyway that can take over" : ending_of(status)) +
         (said.empty() ? "" : ": " + logging::printable_message(said));
}

}  // namespace keyway::upgrade
