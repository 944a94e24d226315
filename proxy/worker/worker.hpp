#pragma once

#include <cstddef>
#include <functional>
#include <thread>

#include "proxy/security/network_dialer.hpp"
#include "proxy/worker/worker_core.hpp"

namespace keyway {

/// A thread that serves its share of the clients over connections of its own. These functions are
/// for the control thread, and only post to it.
class Worker {
 public:
  Worker(Runtime& runtime, std::size_t index, Resolver& resolver);
  /// Stops and waits. Workers post to each other, so `join` them all before destroying any.
  ~Worker();

  void post(std::function<void(WorkerCore&)> work);
  /// `state` is for a client of an earlier program.
  void adopt(FileDescriptor socket, std::size_t listener,
             std::shared_ptr<const ClientState> state = nullptr);
  bool has_background_tasks() const { return core_.background().count() != 0; }

  /// Fails whatever is left, and lets the thread end.
  void stop();
  void join() { thread_.join(); }

 private:
  EventLoop loop_;
  NetworkDialer dialer_;
  WorkerCore core_;
  std::thread thread_;
};

}  // namespace keyway
