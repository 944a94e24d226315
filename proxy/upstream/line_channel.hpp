#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "common/buffer/blob.hpp"
#include "proxy/upstream/connection.hpp"
#include "routing/core/async.hpp"
#include "routing/core/background.hpp"

namespace keyway {

/// A connection of its own to a server, for one coroutine that sends text commands and takes the
/// answers line by line. It reads nothing while over 64 KiB have not been taken.
class LineChannel final : private TransportUser {
 public:
  /// The arguments outlive it. It starts to connect.
  LineChannel(const ServerSettings& settings, Dialer& dialer, Scheduler& scheduler,
              Background& background);

  void send(std::string_view bytes);
  /// What is put here before the connection opens is sent then.
  OutputQueue& output() override { return output_; }
  /// Ends the connection, with a `fault`, and drops the lines that have not been taken.
  void close();

  /// Ends when there is a line to take or a `fault`, as there is after `patience`.
  Async<void> await_line(Duration patience);
  /// Without its line end. It lasts until the coroutine next waits.
  std::optional<std::string_view> take_line();

  /// Why no more will come. Empty until then.
  const std::string& fault() const { return fault_; }
  /// Whether the server has sent anything, or ended the connection as only a running one does.
  bool has_heard() const { return has_heard_; }

 private:
  void on_connected() override;
  void on_bytes(std::string_view bytes) override;
  void on_end_of_input() override;
  void on_broken(std::string_view cause) override;
  Appetite appetite() override;
  std::span<char> value_space() override { return {}; }

  void tell();

  Scheduler& scheduler_;
  Background& background_;
  Wakeup news_;
  /// The coroutine may destroy the transport, so it is not resumed from inside that.
  Deferred tell_;
  Blob input_;
  OutputQueue output_;
  std::string fault_;
  bool connected_ = false;
  bool has_heard_ = false;
  TransportPtr transport_;
};

}  // namespace keyway
