#pragma once

#include <cstddef>
#include <functional>
#include <thread>

#include "proxy/net/event_loop.hpp"
#include "proxy/net/resolver.hpp"
#include "proxy/worker/worker_core.hpp"

namespace keyway {

/// A thread that serves its share of the clients over connections of its own. These functions are
/// for the control thread, and only post to it.
class Worker final : private Dialer {
 public:
  Worker(Runtime& runtime, std::size_t index, Resolver& resolver);
  /// Stops and waits. Workers post to each other, so `join` them all before destroying any.
  ~Worker() override;

  void post(std::function<void(WorkerCore&)> work);
  void adopt(FileDescriptor socket, std::size_t listener);
  bool has_errands() const { return core_.errands().count() != 0; }

  /// Fails whatever is left, and lets the thread end.
  void stop();
  void join() { thread_.join(); }

 private:
  TransportPtr dial(const config::Address& address, const config::Upstream& settings,
                    TransportUser& user) override;

  EventLoop loop_;
  Resolver& resolver_;
  WorkerCore core_;
  std::thread thread_;
};

}  // namespace keyway
