#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "proxy/control/controller.hpp"
#include "proxy/upgrade/program.hpp"

namespace keyway::upgrade {

/// The old program's part in an upgrade, on the control thread. It has the new program tried, and
/// brings the clients to rest. Until they are, it can give up, and all goes on as before.
class Departure {
 public:
  /// `outline` has what the controller does not know: the command line, the admin port's sockets
  /// and the passed ones.
  Departure(Controller& controller, Handover outline);

  void begin();
  /// For a stop, which goes first.
  void cancel();

  /// Whether the controller has ceased to run because of this.
  bool is_final() const { return stage_ == Stage::final; }
  /// Then call this, once the workers have stopped.
  [[noreturn]] void complete();

 private:
  enum class Stage : std::uint8_t {
    none,
    trial,
    /// Clients are served as ever, because one of them is listing keys and would keep all waiting.
    listing,
    /// Those with TLS are being closed.
    closing,
    /// No request starts.
    pausing,
    final,
  };

  void step();
  void enter(Stage stage, Duration patience);
  void take_clients();
  void give_up(const std::string& cause);
  void go_on_serving();
  Handover outline() const;

  Controller& controller_;
  Handover outline_;
  /// Both must stay as they were in the trial.
  FileWatch files_;
  FileWatch program_file_;

  Stage stage_ = Stage::none;
  Time deadline_;
  std::optional<Trial> trial_;
  FileDescriptor own_program_;
  FileDescriptor handover_file_;
  FileDescriptor store_image_;
  std::vector<Handover::Client> clients_;
  Alarm step_;
};

}  // namespace keyway::upgrade
