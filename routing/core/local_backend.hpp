#pragma once

#include "common/scheduler.hpp"
#include "common/store/store.hpp"
#include "routing/core/backend.hpp"

namespace keyway {

/// The process's own store as a place for routes to end. It answers at once.
class LocalBackend final : public Backend {
 public:
  LocalBackend(Store& store, WriteClock& clock, const Scheduler& scheduler)
      : Backend(server_id("local"), clock), store_(store), scheduler_(scheduler) {}

  bool available() const override { return true; }

 private:
  void submit(Call& call) override {
    store_.execute(call.request, call.reply, scheduler_.now());
    complete(call);
  }

  /// A delete here is cheaper than remembering which items are stand-ins.
  void drop(const Key& key, Forget /*why*/) override {
    Reply ignored;
    store_.execute({.command = Command::remove, .key = key}, ignored, scheduler_.now());
  }

  Store& store_;
  const Scheduler& scheduler_;
};

}  // namespace keyway
