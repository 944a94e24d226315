// What becomes of a connection's requests when its server is late, or its transport is lost.

#include <algorithm>
#include <string>
#include <unordered_set>

#include "proxy/upstream/connection.hpp"

namespace keyway {
namespace {

/// A stalled connection with this much unsent is reset rather than left to fill the budget.
constexpr std::size_t hopeless_bytes = std::size_t{16} << 20;
constexpr std::chrono::minutes unmerged_period{10};

}  // namespace

void Connection::on_mismatch() {
  const std::string cause(reply_.failed() ? reply_.value.view() : "it sent a reply unasked");
  if (reply_.fault == Fault::overloaded) {
    const Time now = scheduler_.now();
    if (std::exchange(unmerged_until_, now + unmerged_period) <= now) {
      owner_.on_unmerged(cause);
    }
    lose(Fault::server, cause, Repeat::what_is_safe);
  } else {
    fail(greeting_->is_logging_in() ? Trouble::refused : Trouble::stalled, Fault::protocol, cause);
  }
}

void Connection::on_broken(std::string_view cause) {
  const std::string text = std::string(cause).append(greeting_->advice());
  owner_.on_hung_up();
  if (proven_) {
    // A NAT or a balancer may have forgotten it. The next one will tell how the server is.
    lose(Fault::connection, text, Repeat::what_is_safe);
  } else {
    fail(connected_ ? Trouble::stalled : Trouble::refused, Fault::connection, text);
  }
}

void Connection::on_starved(std::string_view cause) {
  const std::string text = "keyway cannot open a connection: " + std::string(cause);
  owner_.on_starved(text);
  close(Fault::overloaded, text);
}

/// The time that a request spends behind the values of others is not its server's fault.
Time Connection::deadline_of(const Entry& entry) const {
  const config::Upstream& upstream = settings_.upstream;
  return std::min(std::max(entry.sent, moved_) + upstream.timeout,
                  entry.sent + upstream.longest_wait());
}

/// Whether the server has been answering other requests, and is still at it.
bool Connection::is_working_since(Time sent) const {
  return replied_ > sent && scheduler_.now() < moved_ + settings_.upstream.timeout;
}

void Connection::check_deadlines() {
  const config::Upstream& upstream = settings_.upstream;
  const Time now = scheduler_.now();
  close_batch();
  if (transport_ && !connected_) {
    if (now >= dialled_ + upstream.connect_timeout) {
      fail(Trouble::stalled, Fault::timeout, "timed out connecting");
      return;
    }
    deadline_.ring_by(dialled_ + upstream.connect_timeout);
  }
  check_silence();
  time_out_late();
  if (owes_replies()) {
    const Time drained_by = deadline_of(queue_[first_]) + upstream.health.drain;
    if (now >= drained_by || (stalled() && output_.size() > hopeless_bytes)) {
      close(Fault::timeout, "timed out");
      return;
    }
    deadline_.ring_by(drained_by);
  }
  const auto await = [&](const Entry& entry) {
    if (entry.call != nullptr) {
      deadline_.ring_by(deadline_of(entry));
    }
  };
  std::ranges::for_each(std::span(queue_).subspan(first_), await);
  std::ranges::for_each(waiting_, await);
}

/// A silent connection is left only when a request on it would time out anyway, so a server that is
/// merely slow loses nothing.
void Connection::check_silence() {
  if (!proven_ || !owes_replies()) {
    return;
  }
  const Duration timeout = settings_.upstream.timeout;
  const Time since = std::max(queue_[first_].sent, moved_);
  const Time due =
      silence_ == Silence::dead ? std::max(dead_from_, since + timeout) : since + timeout / 2;
  if (scheduler_.now() < due) {
    deadline_.ring_by(due);
  } else if (silence_ == Silence::normal) {
    silence_ = Silence::suspect;
    owner_.on_silent();
  } else if (silence_ == Silence::dead) {
    proven_ = false;
    owner_.on_dead(*this);
  }
}

void Connection::server_answered_elsewhere() {
  if (silence_ == Silence::suspect) {
    silence_ = Silence::dead;
    // A server that has just resumed is about to answer here too.
    dead_from_ = scheduler_.now() + Duration{settings_.upstream.timeout} / 8;
    deadline_.ring_by(dead_from_);
  }
}

Call& Connection::take_call(Entry& entry) {
  Call& call = *std::exchange(entry.call, nullptr);
  entry.abandoned_request = std::make_unique<Request>(call.request);
  entry.abandoned_request->value = {};
  ++abandoned_;
  return call;
}

void Connection::time_out_late() {
  const auto has_time = [this](const Entry& entry) {
    return scheduler_.now() < deadline_of(entry);
  };
  // By index, because the owner may send more.
  for (std::size_t index = first_; index < queue_.size(); ++index) {
    const Time sent = queue_[index].sent;
    if (queue_[index].call == nullptr || has_time(queue_[index])) {
      continue;
    }
    Call& call = take_call(queue_[index]);
    if (!call.directives.unawaited && !is_working_since(sent)) {
      owner_.on_trouble(Trouble::stalled, "timed out", sent);
    }
    if (call.request.is_write()) {
      owner_.on_write_in_doubt(call.request.key);
    }
    call.reply = failure(Fault::timeout, "timed out", true);
    owner_.on_reply(call, sent);
  }
  const auto late = std::ranges::stable_partition(waiting_, has_time);
  if (late.empty()) {
    return;
  }
  std::vector<Entry> unsent(std::move_iterator(late.begin()), std::move_iterator(late.end()));
  waiting_.erase(late.begin(), late.end());
  greeting_is_late_ = greeting_->under_way();
  const std::string_view cause = connected_ ? "timed out" : "timed out connecting";
  if (std::ranges::any_of(unsent, &Entry::is_awaited) && !is_working_since(unsent.back().sent)) {
    owner_.on_trouble(Trouble::stalled, cause, unsent.back().sent);
  }
  hand_back(unsent, 0, Fault::timeout, cause, Repeat::none);
}

void Connection::abandon() {
  close_batch();
  // What is in the output may yet leave, so it all counts as written.
  std::vector<Entry> taken;
  for (Entry& entry : std::span(queue_).subspan(first_)) {
    if (entry.call != nullptr) {
      taken.push_back({.call = &take_call(entry), .sent = entry.sent});
      if (entry.is_write()) {
        owner_.on_write_in_doubt(entry.request().key);
      }
    } else if (entry.is_write()) {
      taken.push_back({.abandoned_request = std::make_unique<Request>(*entry.abandoned_request)});
    }
  }
  const std::size_t written = taken.size();
  std::ranges::move(waiting_, std::back_inserter(taken));
  waiting_.clear();
  hand_back(taken, written, Fault::timeout, "timed out", Repeat::what_is_safe);
}

void Connection::fail(Trouble trouble, Fault fault, std::string_view cause) {
  close_batch();
  // The loss of a connection that nobody is waiting on says nothing about the server.
  const std::span unanswered = std::span(queue_).subspan(first_);
  if (const auto asked = std::ranges::find_if(unanswered, &Entry::is_awaited);
      asked != unanswered.end()) {
    owner_.on_trouble(trouble, cause, asked->sent);
  } else if (std::ranges::any_of(waiting_, &Entry::is_awaited)) {
    owner_.on_trouble(trouble, cause, waiting_.front().sent);
  }
  close(fault, cause);
}

void Connection::lose(Fault fault, std::string_view cause, Repeat repeat) {
  close_batch();
  if (transport_ && owes_replies()) {
    transport_->reset_on_close();
  }
  std::vector<Entry> lost = std::exchange(queue_, {});
  lost.erase(lost.begin(), lost.begin() + static_cast<std::ptrdiff_t>(std::exchange(first_, 0)));
  const std::size_t written = lost.size() - std::exchange(unwritten_, 0);
  const std::size_t encoded = lost.size();
  std::ranges::move(waiting_, std::back_inserter(lost));
  waiting_.clear();
  transport_.reset();
  connected_ = held_ = greeting_is_late_ = proven_ = has_heard_ = false;
  moved_ = replied_ = {};
  cas_unique_since_ = Time::max();
  silence_ = Silence::normal;
  abandoned_ = 0;
  input_.clear();
  output_ = {};
  reply_ = {};
  protocol_.reset();
  greeting_.reset();
  codec_.reset();

  // Every doubt is raised before any caller hears, so that none can act on a key that is not
  // fenced.
  for (std::size_t index = 0; index < encoded; ++index) {
    const Entry& entry = lost[index];
    if (!entry.is_write() || (entry.call != nullptr && index >= written)) {
      continue;
    }
    if (entry.call != nullptr) {
      owner_.on_write_in_doubt(entry.request().key);
    }
    owner_.on_doubt_ended(entry.request().key, index >= written);
  }
  hand_back(lost, written, fault, cause, repeat);
}

/// The first `written` of `entries` may have reached the server. It is safe to repeat the others,
/// and reads, unless a write of the same key is in doubt and could be overtaken or seen too early.
void Connection::hand_back(std::span<Entry> entries, std::size_t written, Fault fault,
                           std::string_view cause, Repeat repeat) {
  if (repeat == Repeat::what_is_safe) {
    std::unordered_set<std::uint64_t> in_doubt;
    bool flush_in_doubt = false;
    for (const Entry& entry : entries.first(written)) {
      if (entry.is_write()) {
        in_doubt.insert(entry.request().key.hash());
      }
      flush_in_doubt = flush_in_doubt ||
                       (entry.call != nullptr && entry.request().command == Command::flush_all);
    }
    for (Entry& entry : entries) {
      Call* call = entry.call;
      if (call != nullptr && !flush_in_doubt && !in_doubt.contains(call->request.key.hash()) &&
          !std::exchange(call->resent, true)) {
        entry.call = nullptr;
        owner_.on_repeat(*call, entry.sent);
      }
    }
  }
  for (std::size_t index = 0; index < entries.size(); ++index) {
    if (Call* call = entries[index].call) {
      call->reply = failure(fault, cause, index < written);
      owner_.on_reply(*call, entries[index].sent);
    }
  }
}

Reply Connection::failure(Fault fault, std::string_view cause, bool maybe_executed) const {
  Reply reply = Reply::failure(fault, "server " + settings_.address.text() + ": ");
  reply.value.append(cause);
  reply.maybe_executed = maybe_executed;
  return reply;
}

}  // namespace keyway
