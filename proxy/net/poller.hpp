#pragma once

#include <cstdint>
#include <vector>

#include "common/clock.hpp"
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

  enum class Wait : std::uint8_t { no, until_woken };

  /// Throws std::system_error.
  Poller();

  /// Readable while `dispatch` would not wait.
  int descriptor() const { return epoll_.get(); }

  /// False if the system has no room. No interest ends the watching.
  bool change(int socket, Watcher& watcher, Interest interest);
  /// For a socket that is about to be closed, which ends the watching too.
  void forget(int socket);

  /// Calls the watchers of a bounded number of ready connections. Returns how many.
  int dispatch(Wait wait = Wait::no);

  /// Ends the wait of `dispatch`, or else the next one. Any thread may call it.
  void interrupt() const;

  /// Does the same at `due`, in place of any time that was set before.
  void set_timer(Time due);
  /// Time::max() once `dispatch` has seen it ring.
  Time timer() const { return timer_due_; }

 private:
  FileDescriptor epoll_;
  FileDescriptor bell_;
  /// A timeout on each wait would instead reprogram the hardware for each sleep.
  FileDescriptor timer_;
  Time timer_due_ = Time::max();
  /// By descriptor.
  std::vector<Watcher*> watchers_;
};

}  // namespace keyway
