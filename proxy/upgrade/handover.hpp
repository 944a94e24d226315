#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "proxy/control/memory.hpp"
#include "proxy/control/systemd.hpp"
#include "proxy/downstream/client_state.hpp"

namespace keyway::upgrade {

/// What a program leaves to the one that it becomes. The numbers are open file descriptors, which
/// this does not own. For a trial they mean nothing, and only the addresses and paths are filled
/// in.
struct Handover {
  struct Socket {
    /// Its listener's, or the admin port's, as the configuration writes it.
    std::string address;
    int descriptor = -1;
    /// The file to be removed with it, if there is one.
    std::string path;
  };
  struct Client {
    /// The address of its listener.
    std::string listener;
    int descriptor = -1;
    ClientState state;
  };

  /// The path at which the next upgrade finds its program.
  std::string program;
  /// As the process was first started with, its own name first.
  std::vector<std::string> arguments;
  /// The program that has left this, to go back to if the next cannot start.
  int previous_program = -1;
  std::vector<Socket> sockets;
  std::vector<systemd::PassedSockets::Passed> passed;
  std::vector<Client> clients;
  /// The leaving program has these locked.
  std::string journal_dir;
  std::string store_file;
  int store_image = -1;
  ControlMemory memory;
};

/// A program takes the versions up to its own, and ignores members that it does not know.
inline constexpr int handover_version = 1;

/// As CBOR. It lives only in memory, but passes between releases.
std::string encode(Handover handover);
/// Throws std::exception if it is no handover of a known version.
Handover decode(std::string_view bytes);

}  // namespace keyway::upgrade
