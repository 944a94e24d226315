#include "proxy/upstream/connection.hpp"

#include <algorithm>
#include <string>

#include "common/protocol/protocol.hpp"
#include "proxy/upstream/pace.hpp"

namespace keyway {
namespace {

constexpr std::size_t congested_bytes = std::size_t{4} << 20;
constexpr std::size_t congested_requests = 8192;
/// A stalled connection with this much unsent is reset rather than left to fill the budget.
constexpr std::size_t hopeless_bytes = std::size_t{16} << 20;

}  // namespace

Connection::Connection(const ServerSettings& settings, Dialer& dialer, Scheduler& scheduler,
                       CallOwner& owner, ConnectionWatcher& watcher)
    : settings_(settings),
      dialer_(dialer),
      scheduler_(scheduler),
      watcher_(watcher),
      dialect_(settings),
      liveness_(settings.upstream, scheduler),
      writer_(settings.upstream, scheduler, dialect_, pipeline_),
      reader_(settings.upstream, scheduler, dialect_, pipeline_, liveness_, owner),
      failures_(settings.address, scheduler, pipeline_, waiting_, liveness_, owner, watcher),
      first_look_(settings.upstream.is_hasty
                      ? std::min<Duration>(Pace::first_look, settings.upstream.timeout / 2)
                      : settings.upstream.timeout / 2),
      flush_(scheduler, [this] { flush(); }),
      deadline_(scheduler, [this] { check_deadlines(); }) {}

bool Connection::congested() const {
  return stalled() && (writer_.unsent_bytes() > congested_bytes ||
                       pipeline_.size() + waiting_.size() > congested_requests);
}

[[gnu::flatten]] void Connection::send(Call& call, Time sent) {
  if (!transport_) {
    open();
  }
  if (waiting_.empty() && can_send(call) && !dialect_.greeting().is_needed_for(call.request) &&
      !dialect_.refusal_of(call.request)) {
    writer_.add(call, sent);
  } else {
    waiting_.push_back({.call = &call, .sent = sent});
  }
  flush_.request_last();
  deadline_.ring_by(sent + first_look_);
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

void Connection::abandon() {
  writer_.close_batch();
  failures_.abandon_all();
}

bool Connection::retract(const Key& key) {
  if (!pipeline_.has_abandoned() || dialect_.greeting().under_way() ||
      !pipeline_.take_late_store(key)) {
    return false;
  }
  writer_.add_abandoned({.command = Command::remove, .key = key});
  flush_.request_last();
  return true;
}

void Connection::for_each_call(const std::function<void(Call&)>& visit) {
  const auto visit_call = [&](const PendingRequest& entry) {
    if (entry.call != nullptr) {
      visit(*entry.call);
    }
  };
  std::ranges::for_each(pipeline_.entries(), visit_call);
  std::ranges::for_each(writer_.batch(), visit_call);
  std::ranges::for_each(waiting_, visit_call);
}

[[gnu::noinline]] void Connection::open() {
  dialect_.start();
  reader_.start();
  dialled_ = scheduler_.now();
  transport_ = dialer_.dial(settings_.address, settings_.upstream, *this);
  deadline_.ring_by(dialled_ + settings_.upstream.connect_timeout);
}

void Connection::on_connected() {
  connected_ = true;
  held_ = watcher_.on_opened();
  // A probe's time started late, to leave it all of `connect_timeout_ms`.
  for (PendingRequest& entry : waiting_) {
    entry.sent = scheduler_.now();
  }
  deadline_.ring_by(scheduler_.now() + settings_.upstream.timeout);
  writer_.log_in();
  flush_.request_last();
}

void Connection::restart_timeouts() {
  for (PendingRequest& entry : waiting_) {
    entry.sent = std::max(entry.sent, scheduler_.now());
  }
}

void Connection::admit_waiting() {
  while (!waiting_.empty() && can_send(*waiting_.front().call)) {
    Call& call = *waiting_.front().call;
    const Time sent = waiting_.front().sent;
    if (dialect_.greeting().is_needed_for(call.request)) {
      writer_.begin_greeting();
      return;
    }
    waiting_.pop_front();
    if (const auto cause = dialect_.refusal_of(call.request)) {
      failures_.refuse(call, sent, *cause);
    } else {
      writer_.add(call, sent);
    }
  }
}

void Connection::flush() {
  admit_waiting();
  writer_.close_batch();
  if (connected_) {
    pipeline_.mark_written();
    transport_->write();
  }
}

/// A transport that had to wait takes all that is there by then, before any flush.
void Connection::on_written() {
  pipeline_.mark_written();
  liveness_.note_movement();
}

void Connection::on_bytes(std::string_view bytes) {
  if (!reader_.has_heard() && bytes.starts_with(too_many_connections)) {
    // memcached says this unasked, whatever the protocol, and has read nothing.
    pipeline_.mark_unwritten();
    fail(Trouble::stalled, Fault::connection, too_many_connections_cause);
    return;
  }
  reader_.note_input();
  Decoded last = Decoded::need_more;
  input_.feed(bytes, [&](std::string_view& input) {
    while (!input.empty()) {
      last = pipeline_.written() != 0 ? decode_next(input) : Decoded::mismatch;
      if (last == Decoded::need_more || last == Decoded::mismatch) {
        break;
      }
    }
  });
  if (last == Decoded::mismatch) {
    on_mismatch();
    return;
  }
  pipeline_.compact();
  if (transport_) {
    transport_->expect_input(reader_.bytes_soon_to_come());
  }
}

[[gnu::flatten]] Decoded Connection::decode_next(std::string_view& input) {
  return pipeline_.front().part == PendingRequest::Part::greeting ? hear_greeting(input)
                                                                  : reader_.decode(input);
}

[[gnu::noinline]] Decoded Connection::hear_greeting(std::string_view& input) {
  const Greeting& greeting = dialect_.greeting();
  const bool was_login = greeting.is_logging_in();
  const Decoded decoded = reader_.decode_greeting(input, writer_.output());
  if (decoded != Decoded::reply) {
    return decoded;
  }
  greeting_is_late_ = false;
  restart_timeouts();
  flush_.request_last();
  if (!greeting.under_way() && !was_login) {
    dialect_.learn(scheduler_.now());
    watcher_.on_introduced(greeting.traits());
  }
  return decoded;
}

void Connection::on_mismatch() {
  const Reply& reply = reader_.unfinished_reply();
  const std::string cause(reply.failed() ? reply.value.view() : "it sent a reply unasked");
  if (reply.fault == Fault::overloaded) {
    if (writer_.pause_merging()) {
      watcher_.on_unmerged(cause);
    }
    lose(Fault::server, cause, Repeat::what_is_safe);
  } else {
    fail(dialect_.greeting().is_logging_in() ? Trouble::refused : Trouble::stalled, Fault::protocol,
         cause);
  }
}

void Connection::on_broken(std::string_view cause) {
  const std::string text = std::string(cause).append(dialect_.greeting().advice());
  watcher_.on_hung_up();
  if (liveness_.is_proven()) {
    // A NAT or a balancer may have forgotten it. The next one will tell how the server is.
    lose(Fault::connection, text, Repeat::what_is_safe);
  } else {
    fail(connected_ ? Trouble::stalled : Trouble::refused, Fault::connection, text);
  }
}

void Connection::on_starved(std::string_view cause) {
  const std::string text = "keyway cannot open a connection: " + std::string(cause);
  watcher_.on_starved(text);
  close(Fault::overloaded, text);
}

void Connection::check_deadlines() {
  const config::Upstream& upstream = settings_.upstream;
  const Time now = scheduler_.now();
  writer_.close_batch();
  if (transport_ && !connected_) {
    if (now >= dialled_ + upstream.connect_timeout) {
      fail(Trouble::stalled, Fault::timeout, "timed out connecting");
      return;
    }
    deadline_.ring_by(dialled_ + upstream.connect_timeout);
  }
  check_quiet();
  check_silence();
  time_out_late();
  if (!pipeline_.empty()) {
    const Time drained_by = liveness_.deadline_of(pipeline_.front().sent) + upstream.health.drain;
    if (now >= drained_by || (stalled() && writer_.unsent_bytes() > hopeless_bytes)) {
      close(Fault::timeout, "timed out");
      return;
    }
    deadline_.ring_by(drained_by);
  }
  const auto await = [&](const PendingRequest& entry) {
    if (entry.call != nullptr) {
      deadline_.ring_by(liveness_.deadline_of(entry));
    }
  };
  std::ranges::for_each(pipeline_.entries(), await);
  std::ranges::for_each(waiting_, await);
}

void Connection::check_quiet() {
  liveness_.set_patience({});
  if (!settings_.upstream.is_hasty || (pipeline_.empty() && waiting_.empty())) {
    return;
  }
  const Time now = scheduler_.now();
  const Time oldest = pipeline_.empty() ? waiting_.front().sent : pipeline_.front().sent;
  const Time due = std::max(oldest, liveness_.last_movement()) + Pace::first_look;
  if (now >= due) {
    liveness_.set_patience(watcher_.on_quiet());
  }
  deadline_.ring_by(now >= due ? now + Pace::first_look : due);
}

void Connection::check_silence() {
  if (pipeline_.empty()) {
    return;
  }
  const Liveness::Finding finding = liveness_.check_silence(pipeline_.front().sent, deadline_);
  if (finding == Liveness::Finding::silent) {
    watcher_.on_silent();
  } else if (finding == Liveness::Finding::dead) {
    watcher_.on_dead(*this);
  }
}

void Connection::time_out_late() {
  failures_.time_out_encoded();
  if (std::vector<PendingRequest> late = failures_.take_late_waiting(); !late.empty()) {
    greeting_is_late_ = dialect_.greeting().under_way();
    failures_.time_out_waiting(late, connected_ ? "timed out" : "timed out connecting");
  }
}

void Connection::fail(Trouble trouble, Fault fault, std::string_view cause) {
  writer_.close_batch();
  failures_.blame_server(trouble, cause);
  close(fault, cause);
}

void Connection::lose(Fault fault, std::string_view cause, Repeat repeat) {
  writer_.close_batch();
  if (transport_ && !pipeline_.empty()) {
    transport_->reset_on_close();
  }
  CallFailures::Lost lost = failures_.take_all();
  transport_.reset();
  connected_ = held_ = greeting_is_late_ = false;
  liveness_.reset();
  input_.clear();
  writer_.drop_output();
  reader_.reset();
  dialect_.reset();
  failures_.end_lost(std::move(lost), fault, cause, repeat);
}

}  // namespace keyway
