#pragma once

#include <cstddef>
#include <functional>
#include <vector>

#include "proxy/net/event_loop.hpp"
#include "proxy/net/listening_socket.hpp"
#include "proxy/runtime/runtime.hpp"

namespace keyway {

/// The sockets of each listener, in the configuration's order.
using ListenerSockets = std::vector<std::vector<ListeningSocket>>;

/// Accepts clients on the control thread, and refuses those over the limit as memcached does.
class Acceptor {
 public:
  using Deal = std::function<void(FileDescriptor socket, std::size_t listener)>;

  Acceptor(EventLoop& loop, Runtime& runtime, ListenerSockets sockets, Deal deal);

  /// Clients may have `limits.max_connections`, but not the descriptors that the servers need.
  void set_limit(const config::Config& config, std::size_t file_limit);
  /// The clients of the other listeners wait in the system's queue.
  void accept_on(const std::function<bool(std::size_t listener)>& is_open);

  ListenerSockets& sockets() { return sockets_; }

 private:
  void watch();
  void accept(const ListeningSocket& socket, std::size_t listener);

  EventLoop& loop_;
  Runtime& runtime_;
  ListenerSockets sockets_;
  Deal deal_;
  /// By listener.
  std::vector<bool> open_;
  std::size_t limit_ = 0;
  std::vector<EventLoop::Watch> watches_;
  Deferred pause_;
  Alarm resume_;
};

}  // namespace keyway
