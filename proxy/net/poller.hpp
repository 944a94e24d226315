#pragma once

#include <chrono>
#include <cstdint>
#include <vector>

#include "common/file_descriptor.hpp"

namespace keyway {

/// Says which of a worker's connections can be read or written, for as long as they can.
///
/// Asio would follow every read with another that finds nothing, and wants a buffer for each
/// connection that waits. With one request in flight, that is a third of the system calls.
class Poller {
 public:
  struct Interest {
    bool read = false;
    bool write = false;

    bool operator==(const Interest&) const = default;
  };

  class Watcher {
   public:
    /// It may be called in vain. A broken connection is ready for everything.
    virtual void on_ready(Interest ready) = 0;

   protected:
    ~Watcher() = default;
  };

  /// Throws std::system_error.
  Poller();

  /// Readable while any connection is ready.
  int descriptor() const { return epoll_.get(); }

  /// False if the system has no room. No interest ends the watching.
  bool change(int socket, Watcher& watcher, Interest interest);
  /// For a socket that is about to be closed, which ends the watching too.
  void forget(int socket);

  /// Calls the watchers of a bounded number of ready connections. Returns how many.
  int dispatch(std::chrono::milliseconds patience = {});

  /// Ends the wait of `dispatch`, or else the next one. Any thread may call it.
  void interrupt() const;

 private:
  FileDescriptor epoll_;
  FileDescriptor bell_;
  /// By descriptor.
  std::vector<Watcher*> watchers_;
};

}  // namespace keyway
