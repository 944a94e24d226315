#pragma once

#include <cstddef>
#include <string_view>

#include "common/buffer/output_queue.hpp"
#include "common/scheduler.hpp"
#include "proxy/upstream/call_owner.hpp"
#include "proxy/upstream/liveness.hpp"
#include "proxy/upstream/pipeline.hpp"
#include "proxy/upstream/server_dialect.hpp"

namespace keyway {

/// Decodes what a Connection receives, and gives each reply to the call at the front of the
/// Pipeline. Replies are matched to requests by order, and checked by opaque or key.
class ReplyReader {
 public:
  /// The arguments outlive it.
  ReplyReader(const config::Upstream& upstream, const Scheduler& scheduler, ServerDialect& dialect,
              Pipeline& pipeline, Liveness& liveness, CallOwner& owner)
      : upstream_(upstream),
        scheduler_(scheduler),
        dialect_(dialect),
        pipeline_(pipeline),
        liveness_(liveness),
        owner_(owner) {}

  /// A transport has been dialled.
  void start() { round_trip_ = upstream_.timeout; }
  /// It has been lost.
  void reset();

  /// Bytes have come, and are about to be decoded.
  void note_input();
  bool has_heard() const { return has_heard_; }

  /// Decodes one reply or item, as ServerCodec::decode does. The front of the pipeline must have
  /// been written, and be no greeting.
  Decoded decode(std::string_view& input);
  /// The same for a greeting. After `reply`, `output` has any next round.
  Decoded decode_greeting(std::string_view& input, OutputQueue& output);
  /// After a mismatch it is a failure that says what was wrong, if that is known.
  const Reply& unfinished_reply() const { return reply_; }

  /// For Transport::expect_input.
  std::size_t bytes_soon_to_come() const;
  std::size_t last_value_size() const { return last_value_size_; }

 private:
  Decoded decode_mark(std::string_view& input);
  Decoded decode_merged(std::string_view& input);
  Decoded end_merged();
  void deliver_copy(Reply reply);
  void deliver(Reply& reply);

  const config::Upstream& upstream_;
  const Scheduler& scheduler_;
  ServerDialect& dialect_;
  Pipeline& pipeline_;
  Liveness& liveness_;
  CallOwner& owner_;

  /// The one being decoded.
  Reply reply_;
  std::size_t last_value_size_ = 0;
  /// The least time in which the server has begun to answer.
  Duration round_trip_{};
  bool has_heard_ = false;
};

}  // namespace keyway
