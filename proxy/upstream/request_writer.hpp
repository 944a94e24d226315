#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "common/buffer/output_queue.hpp"
#include "common/scheduler.hpp"
#include "proxy/upstream/pipeline.hpp"
#include "proxy/upstream/server_dialect.hpp"

namespace keyway {

/// Encodes what a Connection sends, and gives each piece its place in the Pipeline. Plain reads
/// gather in a batch that becomes one multi-key get, after the requests added meanwhile unless they
/// share a key with one.
class RequestWriter {
 public:
  /// The arguments outlive it.
  RequestWriter(const config::Upstream& upstream, const Scheduler& scheduler,
                ServerDialect& dialect, Pipeline& pipeline)
      : upstream_(upstream), scheduler_(scheduler), dialect_(dialect), pipeline_(pipeline) {}

  void add(Call& call, Time sent);
  /// A write that nobody waits for.
  void add_abandoned(const Request& write);
  /// Does nothing if the pool has no login.
  void log_in();
  void begin_greeting();
  /// Encodes the batch, if there is one.
  void close_batch();
  /// Has reads go one by one for a while, on later transports too. False if they already did.
  bool pause_merging();

  std::span<const PendingRequest> batch() const { return batch_; }
  OutputQueue& output() { return output_; }
  std::size_t unsent_bytes() const { return output_.size(); }
  void drop_output() { output_ = {}; }

 private:
  void add_lasting_mark(const Call& call, Time sent);
  void add_mark(const Call& call, Time sent);
  void await_greeting();

  const config::Upstream& upstream_;
  const Scheduler& scheduler_;
  ServerDialect& dialect_;
  Pipeline& pipeline_;

  OutputQueue output_;
  std::uint32_t next_opaque_ = 1;
  Time unmerged_until_;
  std::vector<PendingRequest> batch_;
  std::vector<const Request*> batch_requests_;
  std::size_t batch_bytes_ = 0;
};

}  // namespace keyway
