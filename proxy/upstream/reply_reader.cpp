#include "proxy/upstream/reply_reader.hpp"

#include <algorithm>

#include "common/protocol/server/reply_lines.hpp"
#include "proxy/net/transport.hpp"

namespace keyway {
namespace {

/// A call has left the processor's cache by the time its reply comes, so it is fetched this many
/// replies ahead.
constexpr std::size_t prefetch_distance = 4;

/// memcached writes its replies after every 20 commands. A multi-key get counts as one.
constexpr std::size_t replies_of_two_writes = 40;
constexpr std::size_t most_gathered_replies = 512;

}  // namespace

void ReplyReader::reset() {
  has_heard_ = false;
  reply_ = {};
}

void ReplyReader::note_input() {
  has_heard_ = true;
  liveness_.note_movement();
  if (!pipeline_.empty()) {
    round_trip_ = std::min(round_trip_, scheduler_.now() - pipeline_.front().sent);
  }
  for (std::size_t ahead = 0; ahead < prefetch_distance; ++ahead) {
    pipeline_.prefetch_call(ahead);
  }
}

/// The least that the replies can come to which only the server's backlog holds up, if they are
/// many. Those that may still be on their way would take a part of a round trip to gather.
std::size_t ReplyReader::bytes_soon_to_come() const {
  const std::size_t owed = pipeline_.written();
  const Time now = scheduler_.now();
  if (owed <= replies_of_two_writes ||
      now + longest_input_gathering >= pipeline_.front().sent + upstream_.timeout / 2) {
    return 0;
  }
  // The first may have come in part.
  const auto others = pipeline_.entries().subspan(1, std::min(owed - 1, most_gathered_replies));
  const auto overdue =
      static_cast<std::size_t>(std::ranges::count_if(others, [&](const PendingRequest& entry) {
        return entry.part != PendingRequest::Part::merged && entry.sent + round_trip_ < now;
      }));
  const std::string_view shortest = dialect_.protocol() == Protocol::text ? "0\r\n" : "END\r\n";
  return overdue < replies_of_two_writes ? 0 : overdue * shortest.size();
}

Decoded ReplyReader::decode(std::string_view& input) {
  const PendingRequest& entry = pipeline_.front();
  if (entry.part != PendingRequest::Part::alone) {
    return entry.part == PendingRequest::Part::mark ? decode_mark(input) : decode_merged(input);
  }
  const Decoded decoded = dialect_.codec().decode(input, entry.request(), entry.opaque, reply_);
  if (decoded == Decoded::reply) {
    deliver(reply_);
  }
  return decoded;
}

Decoded ReplyReader::decode_greeting(std::string_view& input, OutputQueue& output) {
  const Decoded decoded = dialect_.greeting().hear(input, reply_, output);
  if (decoded == Decoded::reply) {
    reply_ = {};
    pipeline_.front().sent = scheduler_.now();
    if (!dialect_.greeting().under_way()) {
      pipeline_.pop();
    }
  }
  return decoded;
}

Decoded ReplyReader::decode_mark(std::string_view& input) {
  const Decoded decoded = server_wire::read_bare_store(input, reply_);
  if (decoded == Decoded::reply) {
    pipeline_.prefetch_call(prefetch_distance);
    pipeline_.pop();
    if (!reply_.ok()) {
      owner_.on_mark_refused();
      reply_ = {};
    }
  }
  return decoded;
}

Decoded ReplyReader::decode_merged(std::string_view& input) {
  std::string_view key;
  const Decoded decoded = dialect_.codec().decode_merged(input, key, reply_);
  if (decoded != Decoded::item) {
    return decoded == Decoded::reply ? end_merged() : decoded;
  }
  // Hits come in the order asked, so the reads before this one have missed.
  std::size_t misses = 0;
  while (pipeline_[misses].part == PendingRequest::Part::merged &&
         pipeline_[misses].request().key.view() != key) {
    ++misses;
  }
  if (pipeline_[misses].part != PendingRequest::Part::merged) {
    return Decoded::mismatch;
  }
  for (; misses != 0; --misses) {
    deliver_copy(Reply::of(Status::not_found));
  }
  deliver(reply_);
  return decoded;
}

[[gnu::noinline]] Decoded ReplyReader::end_merged() {
  if (!reply_.ok()) {
    std::size_t end = 0;
    while (pipeline_[end].part == PendingRequest::Part::merged) {
      ++end;
    }
    // Among several keys, an error does not say whose it is, nor whether the get goes on: it does
    // in memcached's proxy. So the get counts as too much for the server.
    if (pipeline_[end].opaque > 1) {
      // Its words may quote a key, and so are not for the log or for other clients.
      reply_ = Reply::failure(Fault::overloaded, "it sent an error among the keys");
      return Decoded::mismatch;
    }
  }
  const Reply end = std::exchange(reply_, {});
  while (pipeline_.front().part == PendingRequest::Part::merged) {
    deliver_copy(end.ok() ? Reply::of(Status::not_found) : end);
  }
  pipeline_.pop();
  return Decoded::reply;
}

[[gnu::noinline]] void ReplyReader::deliver_copy(Reply reply) {
  deliver(reply);
}

/// It leaves `reply` as new before anybody hears.
void ReplyReader::deliver(Reply& reply) {
  pipeline_.prefetch_call(prefetch_distance);
  PendingRequest& entry = pipeline_.pop();
  liveness_.note_reply();
  if (!reply.value.empty()) {
    last_value_size_ = reply.value.size();
  }
  if (entry.call != nullptr) {
    if (!liveness_.is_proven() && !entry.call->directives.surveys) {
      liveness_.prove();
    }
    reply.cas_unique_since = dialect_.cas_unique_since();
    entry.call->reply = std::move(reply);
    reply = {};
    owner_.on_reply(*entry.call, entry.sent);
    return;
  }
  reply = {};
  const std::unique_ptr<Request> request = pipeline_.take_abandoned(entry);
  if (request->is_write()) {
    owner_.on_doubt_ended(request->key, true);
  }
}

}  // namespace keyway
