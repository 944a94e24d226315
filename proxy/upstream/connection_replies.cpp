#include <algorithm>

#include "common/protocol/server/reply_lines.hpp"
#include "proxy/upstream/connection.hpp"

namespace keyway {
namespace {

/// A call has left the processor's cache by the time its reply comes, so it is fetched this many
/// replies ahead.
constexpr std::size_t prefetch_distance = 4;

/// memcached writes its replies after every 20 commands. A multi-key get counts as one.
constexpr std::size_t replies_of_two_writes = 40;
constexpr std::size_t most_gathered_replies = 512;

}  // namespace

void Connection::on_bytes(std::string_view bytes) {
  if (!has_heard_ && bytes.starts_with(too_many_connections)) {
    // memcached says this unasked, whatever the protocol, and has read nothing.
    unwritten_ = queue_.size() - first_;
    fail(Trouble::stalled, Fault::connection, too_many_connections_cause);
    return;
  }
  has_heard_ = true;
  moved_ = scheduler_.now();
  silence_ = Silence::normal;
  if (first_ < queue_.size()) {
    round_trip_ = std::min(round_trip_, moved_ - queue_[first_].sent);
  }
  for (std::size_t ahead = 0; ahead < prefetch_distance; ++ahead) {
    prefetch_call(ahead);
  }
  Decoded last = Decoded::need_more;
  input_.feed(bytes, [&](std::string_view& input) {
    while (!input.empty()) {
      last = queue_.size() - first_ > unwritten_ ? decode_next(input) : Decoded::mismatch;
      if (last == Decoded::need_more || last == Decoded::mismatch) {
        break;
      }
    }
  });
  if (last == Decoded::mismatch) {
    on_mismatch();
    return;
  }
  if (first_ * 2 >= queue_.size()) {
    queue_.erase(queue_.begin(), queue_.begin() + static_cast<std::ptrdiff_t>(first_));
    first_ = 0;
  }
  if (transport_) {
    transport_->expect_input(bytes_soon_to_come());
  }
}

/// The least that the replies can come to which only the server's backlog holds up, if they are
/// many. Those that may still be on their way would take a part of a round trip to gather.
std::size_t Connection::bytes_soon_to_come() const {
  const std::size_t owed = queue_.size() - first_ - unwritten_;
  const Time now = scheduler_.now();
  if (owed <= replies_of_two_writes ||
      now + longest_input_gathering >= queue_[first_].sent + settings_.upstream.timeout / 2) {
    return 0;
  }
  // The first may have come in part.
  const auto others =
      std::span(queue_).subspan(first_ + 1, std::min(owed - 1, most_gathered_replies));
  const auto overdue =
      static_cast<std::size_t>(std::ranges::count_if(others, [&](const Entry& entry) {
        return entry.part != Part::merged && entry.sent + round_trip_ < now;
      }));
  const std::string_view shortest = protocol_ == Protocol::text ? "0\r\n" : "END\r\n";
  return overdue < replies_of_two_writes ? 0 : overdue * shortest.size();
}

[[gnu::flatten]] Decoded Connection::decode_next(std::string_view& input) {
  const Entry& entry = queue_[first_];
  if (entry.part == Part::greeting) {
    return decode_greeting(input);
  }
  if (entry.part != Part::alone) {
    return entry.part == Part::mark ? decode_mark(input) : decode_merged(input);
  }
  const Decoded decoded = codec_->decode(input, entry.request(), entry.opaque, reply_);
  if (decoded == Decoded::reply) {
    deliver(reply_);
  }
  return decoded;
}

[[gnu::noinline]] Decoded Connection::decode_greeting(std::string_view& input) {
  const bool was_login = greeting_->is_logging_in();
  const Decoded decoded = greeting_->hear(input, reply_, output_);
  if (decoded != Decoded::reply) {
    return decoded;
  }
  reply_ = {};
  greeting_is_late_ = false;
  queue_[first_].sent = scheduler_.now();
  restart_timeouts();
  flush_.request_last();
  if (!greeting_->under_way()) {
    ++first_;
    if (!was_login) {
      protocol_ = greeting_->traits().protocol;
      if (protocol_ == Protocol::meta && greeting_->traits().has_own_cas) {
        cas_unique_since_ = scheduler_.now();
      }
      owner_.on_introduced(greeting_->traits());
    }
  }
  return decoded;
}

Decoded Connection::decode_mark(std::string_view& input) {
  const Decoded decoded = server_wire::read_bare_store(input, reply_);
  if (decoded == Decoded::reply) {
    prefetch_call(prefetch_distance);
    ++first_;
    if (!reply_.ok()) {
      owner_.on_mark_refused();
      reply_ = {};
    }
  }
  return decoded;
}

Decoded Connection::decode_merged(std::string_view& input) {
  std::string_view key;
  const Decoded decoded = codec_->decode_merged(input, key, reply_);
  if (decoded != Decoded::item) {
    return decoded == Decoded::reply ? end_merged() : decoded;
  }
  // Hits come in the order asked, so the reads before this one have missed.
  std::size_t hit = first_;
  while (queue_[hit].part == Part::merged && queue_[hit].request().key.view() != key) {
    ++hit;
  }
  if (queue_[hit].part != Part::merged) {
    return Decoded::mismatch;
  }
  while (first_ < hit) {
    deliver_copy(Reply::of(Status::not_found));
  }
  deliver(reply_);
  return decoded;
}

[[gnu::noinline]] Decoded Connection::end_merged() {
  if (!reply_.ok()) {
    std::size_t end = first_;
    while (queue_[end].part == Part::merged) {
      ++end;
    }
    // Among several keys, an error does not say whose it is, nor whether the get goes on: it does
    // in memcached's proxy. So the get counts as too much for the server.
    if (queue_[end].opaque > 1) {
      // Its words may quote a key, and so are not for the log or for other clients.
      reply_ = Reply::failure(Fault::overloaded, "it sent an error among the keys");
      return Decoded::mismatch;
    }
  }
  const Reply end = std::exchange(reply_, {});
  while (queue_[first_].part == Part::merged) {
    deliver_copy(end.ok() ? Reply::of(Status::not_found) : end);
  }
  ++first_;
  return Decoded::reply;
}

void Connection::prefetch_call(std::size_t ahead) const {
  if (first_ + ahead < queue_.size() && queue_[first_ + ahead].call != nullptr) {
    Call::prefetch(queue_[first_ + ahead].call);
  }
}

[[gnu::noinline]] void Connection::deliver_copy(Reply reply) {
  deliver(reply);
}

/// It leaves `reply` as new before anybody hears.
void Connection::deliver(Reply& reply) {
  prefetch_call(prefetch_distance);
  Entry& entry = queue_[first_++];
  replied_ = moved_;
  if (!reply.value.empty()) {
    last_value_size_ = reply.value.size();
  }
  if (entry.call != nullptr) {
    proven_ = proven_ || !entry.call->directives.surveys;
    reply.cas_unique_since = cas_unique_since_;
    entry.call->reply = std::move(reply);
    reply = {};
    owner_.on_reply(*entry.call, entry.sent);
    return;
  }
  reply = {};
  --abandoned_;
  const std::unique_ptr<Request> request = std::move(entry.abandoned_request);
  if (request->is_write()) {
    owner_.on_doubt_ended(request->key, true);
  }
}

}  // namespace keyway
