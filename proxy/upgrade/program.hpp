#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/clock.hpp"
#include "proxy/upgrade/handover.hpp"

/// Running the program that is to take over. Failures are std::exception.
namespace keyway::upgrade {

/// Has a program read a handover from stdin, check that it could start with it, and say so.
inline constexpr std::string_view trial_flag = "--upgrade-trial";
inline constexpr std::string_view trial_passed = "keyway can take over\n";

/// The path that this process was started by, with its symbolic links left as they are.
std::string own_path();
/// This program, even if that path has another by now.
FileDescriptor open_own_program();
/// A file that is only in memory.
FileDescriptor memory_file(const char* name);
void write_handover(const FileDescriptor& file, Handover handover);
Handover read_handover(int descriptor);

/// Nothing unless this program has been started by `become`. It is to be called once.
std::optional<Handover> take_handover();

/// Replaces this program with the handover's, or failing that, with its previous one. It keeps the
/// process and the descriptors that the handover names. `file` is for the
/// handover.
[[noreturn]] void become(const Handover& handover, const FileDescriptor& file);
/// For a program that has been handed over to, and cannot start.
[[noreturn]] void go_back(Handover handover, const FileDescriptor& file);

/// One run of the handover's program with `trial_flag`, in a process of its own. That is killed
/// when this is destroyed.
class Trial {
 public:
  Trial(const Handover& handover, Time now);
  Trial(const Trial&) = delete;
  Trial& operator=(const Trial&) = delete;
  ~Trial();

  /// Nothing while it runs. Then what is wrong with the program, or an empty string. It never
  /// waits.
  std::optional<std::string> verdict(Time now);

 private:
  void read_output();

  pid_t child_ = 0;
  FileDescriptor pipe_;
  std::string output_;
  Time deadline_;
};

}  // namespace keyway::upgrade
