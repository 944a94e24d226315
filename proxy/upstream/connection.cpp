#include "proxy/upstream/connection.hpp"

#include <algorithm>

#include "proxy/upstream/mark_items.hpp"

namespace keyway {
namespace {

/// A merged get stays within one of memcached's read buffers.
constexpr std::size_t max_batch_bytes = 8000;

/// A call has left the processor's cache by the time its reply comes, so it is fetched this many
/// replies ahead.
constexpr std::size_t prefetch_distance = 3;

constexpr std::size_t congested_bytes = std::size_t{4} << 20;
constexpr std::size_t congested_requests = 8192;

}  // namespace

Connection::Connection(const ServerSettings& settings, Dialer& dialer, Scheduler& scheduler,
                       Owner& owner)
    : settings_(settings),
      dialer_(dialer),
      scheduler_(scheduler),
      owner_(owner),
      flush_(scheduler, [this] { flush(); }),
      deadline_(scheduler, [this] { check_deadlines(); }) {}

bool Connection::congested() const {
  return stalled() && (output_.size() > congested_bytes ||
                       queue_.size() - first_ + waiting_.size() > congested_requests);
}

void Connection::send(Call& call, Time sent) {
  if (!transport_) {
    open();
  }
  if (waiting_.empty() && can_send() && !greeting_->is_needed_for(call.request) &&
      !refusal_of(call.request)) {
    enqueue(call, sent);
  } else {
    waiting_.push_back({.call = &call, .sent = sent});
  }
  flush_.request_last();
  deadline_.ring_by(sent + settings_.upstream.timeout / 2);
}

void Connection::open() {
  const config::Upstream& upstream = settings_.upstream;
  codec_ = make_server_codec(upstream.protocol, settings_.max_value_bytes);
  greeting_.emplace(upstream.protocol, *codec_);
  dialled_ = scheduler_.now();
  transport_ = dialer_.dial(settings_.address, upstream, *this);
  deadline_.ring_by(dialled_ + upstream.connect_timeout);
}

void Connection::on_connected() {
  connected_ = true;
  // A probe's time started late, to leave it all of `connect_timeout_ms`.
  for (Entry& entry : waiting_) {
    entry.sent = scheduler_.now();
  }
  deadline_.ring_by(scheduler_.now() + settings_.upstream.timeout);
  if (const auto& login = settings_.upstream.auth) {
    greeting_->log_in(login->user, login->password, output_);
    await_greeting();
  }
  flush_.request_last();
}

void Connection::restart_timeouts() {
  for (Entry& entry : waiting_) {
    entry.sent = std::max(entry.sent, scheduler_.now());
  }
}

/// Why the server of a meta pool cannot take the request, if it has turned out to be too old.
std::optional<std::string_view> Connection::refusal_of(const Request& request) const {
  if (const auto cause = obstacle(greeting_->traits().release, request)) {
    return cause;
  }
  if (protocol_ != Protocol::text || settings_.upstream.protocol != Protocol::meta) {
    return std::nullopt;
  }
  // Deletes go all the same, so that a refused write leaves no old value to be read.
  const bool is_plain = request.operation() == Operation::remove ||
                        request.operation() == Operation::keyless ||
                        (!request.is_meta() && codec_->merges(request));
  if (!settings_.upstream.falls_back_to_text && !is_plain) {
    return "it lacks the meta commands of memcached 1.6.10: upgrade it, or set the pool's protocol "
           "to text";
  }
  return obstacle(Protocol::text, request);
}

void Connection::enqueue(Call& call, Time sent) {
  const Request& request = call.request;
  if (codec_->merges(request)) {
    batch_.push_back({.call = &call, .sent = sent, .part = Part::merged});
    batch_requests_.push_back(&request);
    batch_bytes_ += request.key.size() + 1;
    if (batch_.size() >= greeting_->traits().most_merged_keys || batch_bytes_ > max_batch_bytes ||
        scheduler_.now() < unmerged_until_) {
      close_batch();
    }
    return;
  }
  if (request.operation() == Operation::keyless ||
      std::ranges::any_of(batch_requests_, [&](const Request* read) {
        return read->key.hash() == request.key.hash();
      })) {
    close_batch();
  }
  if (call.directives.mark != MarkId::none && settings_.upstream.protocol == Protocol::meta) {
    enqueue_mark(call, sent);
  }
  codec_->encode(request, next_opaque_, output_);
  if (settings_.upstream.tls && request.operation() == Operation::store) {
    output_.end_piece();  // See connect_tls.
  }
  queue_.push_back({.call = &call, .sent = sent, .opaque = next_opaque_++});
  ++unwritten_;
}

void Connection::enqueue_mark(const Call& call, Time sent) {
  if (!mark_) {
    mark_ = std::make_unique<Request>();
  }
  mark_items::make_store(*mark_, call.request.key, call.directives.mark);
  codec_->encode(*mark_, next_opaque_, output_);
  queue_.push_back({.sent = sent, .opaque = next_opaque_++, .part = Part::mark});
  ++unwritten_;
}

void Connection::await_greeting() {
  queue_.push_back({.sent = scheduler_.now(), .part = Part::greeting});
  ++unwritten_;
}

void Connection::admit_waiting() {
  while (!waiting_.empty() && can_send()) {
    Call& call = *waiting_.front().call;
    const Time sent = waiting_.front().sent;
    if (greeting_->is_needed_for(call.request)) {
      close_batch();
      greeting_->begin(output_);
      await_greeting();
      return;
    }
    waiting_.pop_front();
    if (const auto cause = refusal_of(call.request)) {
      call.reply = failure(Fault::unsupported, *cause, false);
      owner_.on_reply(call, sent);
    } else {
      enqueue(call, sent);
    }
  }
}

void Connection::close_batch() {
  if (batch_.empty()) {
    return;
  }
  const auto keys = static_cast<std::uint32_t>(codec_->encode_merged(batch_requests_, output_));
  std::ranges::move(batch_, std::back_inserter(queue_));
  queue_.push_back({.sent = batch_.back().sent, .opaque = keys, .part = Part::end_of_merged});
  unwritten_ += batch_.size() + 1;
  batch_.clear();
  batch_requests_.clear();
  batch_bytes_ = 0;
}

void Connection::flush() {
  admit_waiting();
  close_batch();
  if (connected_) {
    unwritten_ = 0;
    transport_->write();
  }
}

void Connection::for_each_call(const std::function<void(Call&)>& visit) {
  const auto visit_call = [&](const Entry& entry) {
    if (entry.call != nullptr) {
      visit(*entry.call);
    }
  };
  std::ranges::for_each(std::span(queue_).subspan(first_), visit_call);
  std::ranges::for_each(batch_, visit_call);
  std::ranges::for_each(waiting_, visit_call);
}

/// A transport that had to wait takes all that is there by then, before any flush.
void Connection::on_written() {
  unwritten_ = 0;
  moved_ = scheduler_.now();
  silence_ = Silence::normal;
}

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
  } else if (first_ * 2 >= queue_.size()) {
    queue_.erase(queue_.begin(), queue_.begin() + static_cast<std::ptrdiff_t>(first_));
    first_ = 0;
  }
}

Decoded Connection::decode_next(std::string_view& input) {
  const Entry& entry = queue_[first_];
  if (entry.part == Part::greeting) {
    return decode_greeting(input);
  }
  if (entry.part != Part::alone) {
    return entry.part == Part::mark ? decode_mark(input) : decode_merged(input);
  }
  const Decoded decoded = codec_->decode(input, entry.request(), entry.opaque, reply_);
  if (decoded == Decoded::reply) {
    deliver(std::exchange(reply_, {}));
  }
  return decoded;
}

Decoded Connection::decode_greeting(std::string_view& input) {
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
      owner_.on_introduced(greeting_->traits());
    }
  }
  return decoded;
}

Decoded Connection::decode_mark(std::string_view& input) {
  const Decoded decoded = codec_->decode(input, *mark_, queue_[first_].opaque, reply_);
  if (decoded == Decoded::reply) {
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
    deliver(Reply::of(Status::not_found));
  }
  deliver(std::exchange(reply_, {}));
  return decoded;
}

Decoded Connection::end_merged() {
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
    deliver(end.ok() ? Reply::of(Status::not_found) : Reply(end));
  }
  ++first_;
  return Decoded::reply;
}

void Connection::prefetch_call(std::size_t ahead) const {
  if (first_ + ahead < queue_.size() && queue_[first_ + ahead].call != nullptr) {
    Call::prefetch(queue_[first_ + ahead].call);
  }
}

void Connection::deliver(Reply&& reply) {
  prefetch_call(prefetch_distance);
  Entry& entry = queue_[first_++];
  replied_ = moved_;
  if (!reply.value.empty()) {
    last_value_size_ = reply.value.size();
  }
  if (entry.call != nullptr) {
    proven_ = true;
    entry.call->reply = std::move(reply);
    owner_.on_reply(*entry.call, entry.sent);
    return;
  }
  --abandoned_;
  const std::unique_ptr<Request> request = std::move(entry.abandoned_request);
  if (request->is_write()) {
    owner_.on_doubt_ended(request->key, true);
  }
}

}  // namespace keyway
