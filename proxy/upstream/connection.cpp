#include "proxy/upstream/connection.hpp"

#include <algorithm>

#include "proxy/upstream/mark_items.hpp"

namespace keyway {
namespace {

/// A merged get stays within one of memcached's read buffers.
constexpr std::size_t max_batch_bytes = 8000;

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

[[gnu::flatten]] void Connection::send(Call& call, Time sent) {
  if (!transport_) {
    open();
  }
  if (waiting_.empty() && can_send(call) && !greeting_->is_needed_for(call.request) &&
      !refusal_of(call.request)) {
    enqueue(call, sent);
  } else {
    waiting_.push_back({.call = &call, .sent = sent});
  }
  flush_.request_last();
  deadline_.ring_by(sent + settings_.upstream.timeout / 2);
}

void Connection::send_ahead(Call& call) {
  if (!transport_) {
    open();
  }
  call.resent = true;
  waiting_.push_front({.call = &call, .sent = scheduler_.now()});
  flush_.request_last();
  deadline_.ring_by(scheduler_.now() + settings_.upstream.timeout / 2);
}

void Connection::release() {
  if (std::exchange(held_, false)) {
    restart_timeouts();
    flush_.request_last();
  }
}

[[gnu::noinline]] void Connection::open() {
  const config::Upstream& upstream = settings_.upstream;
  codec_ = make_server_codec(upstream.protocol, settings_.max_value_bytes);
  greeting_.emplace(upstream.protocol, *codec_);
  dialled_ = scheduler_.now();
  round_trip_ = settings_.upstream.timeout;
  transport_ = dialer_.dial(settings_.address, upstream, *this);
  deadline_.ring_by(dialled_ + upstream.connect_timeout);
}

void Connection::on_connected() {
  connected_ = true;
  held_ = owner_.on_opened();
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

[[gnu::flatten, gnu::noinline]] void Connection::enqueue_mark(const Call& call, Time sent) {
  mark_items::write(call.request.key, call.directives.mark, output_);
  queue_.push_back({.sent = sent, .part = Part::mark});
  ++unwritten_;
}

void Connection::await_greeting() {
  queue_.push_back({.sent = scheduler_.now(), .part = Part::greeting});
  ++unwritten_;
}

void Connection::admit_waiting() {
  while (!waiting_.empty() && can_send(*waiting_.front().call)) {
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

[[gnu::noinline]] void Connection::close_batch() {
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

}  // namespace keyway
