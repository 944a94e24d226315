#include "routing/core/local_backend.hpp"

#include <algorithm>
#include <span>

namespace keyway {

LocalBackend::LocalBackend(Store& store, WriteClock& clock, Scheduler& scheduler)
    : Backend(server_id(name), clock),
      store_(store),
      scheduler_(scheduler),
      batch_end_(scheduler, [this] { run_batch(); }) {}

void LocalBackend::submit(Call& call) {
  // Where the key has other places too, a write that waited here could come after a later `drop`.
  if (call.directives.holds_lock || call.directives.stand_in) {
    run(call);
    return;
  }
  batch_[waiting_++] = &call;
  if (waiting_ == batch_.size()) {
    run_batch();
  } else {
    batch_end_.request();
  }
}

void LocalBackend::settle(const Key& key) {
  if (std::ranges::any_of(std::span(batch_).first(waiting_), [&](const Call* call) {
        return call->request.key.hash() == key.hash();
      })) {
    run_batch();
  }
}

void LocalBackend::run_batch() {
  const auto taken = batch_;
  const std::span calls = std::span(taken).first(std::exchange(waiting_, 0));
  if (calls.size() > 1) {
    std::array<const Key*, Store::most_prefetched> keys{};
    std::ranges::transform(calls, keys.begin(),
                           [](const Call* call) { return &call->request.key; });
    store_.prefetch(std::span(keys).first(calls.size()));
  }
  for (Call* call : calls) {
    run(*call);
  }
}

void LocalBackend::run(Call& call) {
  store_.execute(call.request, call.reply, scheduler_.now(), Values::lent);
  complete(call);
}

void LocalBackend::drop(const Key& key, Forget why) {
  if (why != Forget::delete_missed_elsewhere) {
    Reply ignored;
    store_.execute({.command = Command::remove, .key = key}, ignored, scheduler_.now());
  }
}

}  // namespace keyway
