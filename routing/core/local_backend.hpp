#pragma once

#include <array>
#include <cstddef>
#include <string_view>

#include "common/scheduler.hpp"
#include "common/store/store.hpp"
#include "routing/core/backend.hpp"

namespace keyway {

/// The process's own store as a place for routes to end. It answers within the turn, and runs the
/// turn's requests in batches, so that their waits for memory overlap.
class LocalBackend final : public Backend {
 public:
  static constexpr std::string_view name = "local";

  LocalBackend(Store& store, WriteClock& clock, Scheduler& scheduler);

  bool available() const override { return true; }

  /// Runs the batch now if a request in it has this key.
  void settle(const Key& key);

 private:
  void submit(Call& call) override;
  void drop(const Key& key, Forget why) override;
  void run_batch();
  void run(Call& call);

  Store& store_;
  const Scheduler& scheduler_;
  std::array<Call*, Store::most_prefetched> batch_{};
  std::size_t waiting_ = 0;
  Deferred batch_end_;
};

}  // namespace keyway
