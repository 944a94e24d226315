#include "proxy/upstream/channel.hpp"

#include <algorithm>
#include <string>

#include "common/protocol/server/meta_check.hpp"

namespace keyway {
namespace {

/// A merged get stays within one of memcached's read buffers.
constexpr std::size_t max_batch_keys = 256;
constexpr std::size_t max_batch_bytes = 8000;

constexpr std::size_t congested_bytes = std::size_t{4} << 20;
constexpr std::size_t congested_requests = 8192;
/// A stalled connection with this much unsent is reset rather than left to fill the budget.
constexpr std::size_t hopeless_bytes = std::size_t{16} << 20;

}  // namespace

Channel::Channel(const ServerSettings& settings, Dialer& dialer, Scheduler& scheduler, Owner& owner)
    : settings_(settings),
      dialer_(dialer),
      scheduler_(scheduler),
      owner_(owner),
      meta_unproven_(settings.upstream.protocol == Protocol::meta),
      flush_(scheduler, [this] { flush(); }),
      deadline_(scheduler, [this] { check_deadlines(); }) {}

bool Channel::congested() const {
  return stalled() &&
         (unsent_bytes() > congested_bytes || queue_.size() - first_ > congested_requests);
}

void Channel::send(Call& call, Time sent) {
  if (!wire_) {
    open();
  }
  const Request& request = call.request;
  if (codec_->merges(request)) {
    batch_.push_back({.call = &call, .sent = sent, .part = Part::merged});
    batch_requests_.push_back(&request);
    batch_bytes_ += request.key.size() + 1;
    if (batch_.size() == max_batch_keys || batch_bytes_ > max_batch_bytes) {
      close_batch();
    }
  } else {
    if (request.operation() == Operation::keyless ||
        std::ranges::any_of(batch_requests_, [&](const Request* read) {
          return read->key.hash() == request.key.hash();
        })) {
      close_batch();
    }
    if (meta_unproven_ && !greeting_ && request.operation() == Operation::store) {
      greet(Part::meta_check);
    }
    codec_->encode(request, next_opaque_, sink());
    if (settings_.upstream.tls && request.operation() == Operation::store) {
      sink().end_piece();  // See connect_tls.
    }
    queue_.push_back({.call = &call, .sent = sent, .opaque = next_opaque_++});
    queued(1);
  }
  flush_.request_last();
  deadline_.ring_by(sent + settings_.upstream.timeout);
}

void Channel::open() {
  codec_ = make_server_codec(settings_.upstream.protocol, settings_.max_value_bytes);
  dialled_ = scheduler_.now();
  wire_ = dialer_.dial(settings_.address, settings_.upstream, *this);
  deadline_.ring_by(dialled_ + settings_.upstream.connect_timeout);
  if (settings_.upstream.auth) {
    greet(Part::login);
  }
}

void Channel::greet(Part greeting) {
  if (greeting == Part::login) {
    codec_->encode_login(settings_.upstream.auth->user, settings_.upstream.auth->password, output_);
  } else {
    output_.append(meta_check);
  }
  queue_.push_back({.sent = scheduler_.now(), .part = greeting});
  queued(1);
  greeting_ = true;
}

void Channel::queued(std::size_t entries) {
  unwritten_ += entries;
  held_entries_ += greeting_ ? entries : 0;
}

Decoded Channel::decode_greeting(std::string_view& input) {
  Part& greeting = queue_[first_].part;
  const Decoded decoded = greeting == Part::login ? codec_->decode_login(input, reply_)
                                                  : decode_meta_check(input, reply_);
  if (decoded != Decoded::reply || !reply_.ok()) {
    return decoded == Decoded::need_more ? decoded : Decoded::mismatch;
  }
  flush_.request_last();
  if (greeting == Part::login && meta_unproven_) {
    greeting = Part::meta_check;
    output_.append(meta_check);
    return decoded;
  }
  ++first_;
  greeting_ = meta_unproven_ = false;
  held_entries_ = 0;
  output_.splice(held_output_);
  return decoded;
}

void Channel::on_connected() {
  connected_ = true;
  flush_.request_last();
}

void Channel::close_batch() {
  if (batch_.empty()) {
    return;
  }
  codec_->encode_merged(batch_requests_, sink());
  std::ranges::move(batch_, std::back_inserter(queue_));
  queue_.push_back({.sent = batch_.back().sent, .part = Part::end_of_merged});
  queued(batch_.size() + 1);
  batch_.clear();
  batch_requests_.clear();
  batch_bytes_ = 0;
}

void Channel::flush() {
  close_batch();
  if (connected_) {
    unwritten_ = held_entries_;
    wire_->write();
  }
}

void Channel::on_bytes(std::string_view bytes) {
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
    const std::string cause(reply_.failed() ? reply_.value.view() : "it sent a reply unasked");
    const bool at_login = first_ < queue_.size() && queue_[first_].part == Part::login;
    fail(at_login ? Trouble::refused : Trouble::stalled, Fault::protocol, cause);
  } else if (first_ * 2 >= queue_.size()) {
    queue_.erase(queue_.begin(), queue_.begin() + static_cast<std::ptrdiff_t>(first_));
    first_ = 0;
  }
}

Decoded Channel::decode_next(std::string_view& input) {
  const Entry& entry = queue_[first_];
  if (entry.part == Part::login || entry.part == Part::meta_check) {
    return decode_greeting(input);
  }
  if (entry.part != Part::alone) {
    return decode_merged(input);
  }
  const Decoded decoded = codec_->decode(input, entry.request(), entry.opaque, reply_);
  if (decoded == Decoded::reply) {
    deliver(std::exchange(reply_, {}));
  }
  return decoded;
}

Decoded Channel::decode_merged(std::string_view& input) {
  std::string_view key;
  const Decoded decoded = codec_->decode_merged(input, key, reply_);
  if (decoded == Decoded::item) {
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
  } else if (decoded == Decoded::reply) {
    const Reply end = std::exchange(reply_, {});
    while (queue_[first_].part == Part::merged) {
      deliver(end.ok() ? Reply::of(Status::not_found) : Reply(end));
    }
    ++first_;
  }
  return decoded;
}

void Channel::deliver(Reply&& reply) {
  Entry& entry = queue_[first_++];
  if (!reply.value.empty()) {
    last_value_size_ = reply.value.size();
  }
  if (entry.call != nullptr) {
    entry.call->reply = std::move(reply);
    owner_.on_reply(*entry.call, entry.sent);
    return;
  }
  --abandoned_;
  const std::unique_ptr<Request> ghost = std::move(entry.ghost);
  if (ghost->is_write()) {
    owner_.on_doubt_ended(ghost->key, true);
  }
}

void Channel::check_deadlines() {
  const config::Upstream& upstream = settings_.upstream;
  const Time now = scheduler_.now();
  close_batch();
  if (wire_ && !connected_) {
    const Time limit = dialled_ + std::min(upstream.connect_timeout, upstream.timeout);
    if (now >= limit) {
      fail(Trouble::stalled, Fault::timeout, "timed out connecting");
      return;
    }
    deadline_.ring_by(limit);
  }
  abandon_sent_by(now - upstream.timeout);
  if (first_ == queue_.size()) {
    return;
  }
  const Time drained_by = queue_[first_].sent + upstream.timeout + upstream.health.drain;
  if (now >= drained_by || (stalled() && unsent_bytes() > hopeless_bytes)) {
    close(Fault::timeout, "timed out");
    return;
  }
  deadline_.ring_by(drained_by);
  for (std::size_t index = first_; index < queue_.size(); ++index) {
    if (queue_[index].call != nullptr) {
      deadline_.ring_by(queue_[index].sent + upstream.timeout);
    }
  }
}

void Channel::abandon() {
  close_batch();
  abandon_sent_by(Time::max());
}

void Channel::abandon_sent_by(Time latest) {
  // By index, because the owner may send more.
  for (std::size_t index = first_; index < queue_.size(); ++index) {
    Entry& entry = queue_[index];
    if (entry.call == nullptr || entry.sent > latest) {
      continue;
    }
    Call& call = *std::exchange(entry.call, nullptr);
    const Time sent = entry.sent;
    entry.ghost = std::make_unique<Request>(call.request);
    entry.ghost->value = {};
    ++abandoned_;
    if (latest != Time::max()) {
      owner_.on_trouble(Trouble::stalled, "timed out", sent);
    }
    if (call.request.is_write()) {
      owner_.on_write_in_doubt(call.request.key);
    }
    call.reply = failure(Fault::timeout, "timed out", true);
    owner_.on_reply(call, sent);
  }
}

void Channel::on_broken(std::string_view cause) {
  fail(connected_ ? Trouble::stalled : Trouble::refused, Fault::connection, cause);
}

void Channel::fail(Trouble trouble, Fault fault, std::string_view cause) {
  close_batch();
  // The loss of a connection that nobody is waiting on says nothing about the server.
  const auto waiting = std::find_if(queue_.begin() + static_cast<std::ptrdiff_t>(first_),
                                    queue_.end(), [](const Entry& entry) { return entry.call; });
  if (waiting != queue_.end()) {
    owner_.on_trouble(trouble, cause, waiting->sent);
  }
  close(fault, cause);
}

void Channel::close(Fault fault, std::string_view cause) {
  close_batch();
  if (wire_ && !idle()) {
    wire_->reset_on_close();
  }
  const std::vector<Entry> lost = std::exchange(queue_, {});
  const std::size_t first = std::exchange(first_, 0);
  const std::size_t written = lost.size() - std::exchange(unwritten_, 0);
  wire_.reset();
  connected_ = false;
  abandoned_ = 0;
  input_.clear();
  output_ = {};
  greeting_ = false;
  held_output_ = {};
  held_entries_ = 0;
  reply_ = {};
  codec_.reset();

  // Every doubt is raised before any caller hears, so that none can act on a key that is not
  // fenced.
  for (std::size_t index = first; index < lost.size(); ++index) {
    const Entry& entry = lost[index];
    if (entry.part != Part::alone || !entry.request().is_write()) {
      continue;
    }
    if (entry.call != nullptr) {
      owner_.on_write_in_doubt(entry.request().key);
    }
    owner_.on_doubt_ended(entry.request().key, index >= written);
  }
  for (std::size_t index = first; index < lost.size(); ++index) {
    if (Call* call = lost[index].call) {
      call->reply = failure(fault, cause, index < written);
      owner_.on_reply(*call, lost[index].sent);
    }
  }
}

Reply Channel::failure(Fault fault, std::string_view cause, bool maybe_executed) const {
  Reply reply = Reply::failure(fault, "server " + settings_.address.text() + ": ");
  reply.value.append(cause);
  reply.maybe_executed = maybe_executed;
  return reply;
}

}  // namespace keyway
