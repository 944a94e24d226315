#pragma once

#include <cstddef>
#include <deque>
#include <optional>
#include <span>
#include <string>
#include <thread>

#include "common/clock.hpp"
#include "proxy/admin/site.hpp"
#include "proxy/net/listening_socket.hpp"

namespace keyway::admin {

/// Serves the admin port for as long as it exists, on a thread of its own. That thread waits for no
/// one client, so a slow client holds a buffer and nothing else.
class Port {
 public:
  /// The arguments outlive it.
  Port(std::span<const ListeningSocket> sockets, Runtime& runtime);
  /// Gives the requests that have been accepted a moment.
  ~Port();

 private:
  /// One request and its response.
  struct Visit {
    /// Closing a socket with unread input would reset it, and the response could be lost. So it
    /// lingers until the client closes.
    /// A response with a feed goes on `following` it, until the client closes.
    enum class Stage : std::uint8_t { reading, writing, following, lingering, over };

    FileDescriptor socket;
    /// When it is closed or, if it is following, when its feed is next asked.
    Time deadline;
    Stage stage = Stage::reading;
    /// The request, and then the response.
    std::string bytes;
    std::size_t sent = 0;
    Feed feed;
  };

  void run();
  /// False once it is time to stop.
  bool turn();
  int milliseconds_to_wait(Time now) const;
  void accept(const ListeningSocket& socket);
  void read(Visit& visit);
  static void write(Visit& visit);
  static void follow(Visit& visit);

  std::span<const ListeningSocket> sockets_;
  Site site_;
  /// Oldest first.
  std::deque<Visit> visits_;
  Time accept_from_;
  std::optional<Time> stop_by_;
  FileDescriptor stop_;
  std::thread thread_;
};

}  // namespace keyway::admin
