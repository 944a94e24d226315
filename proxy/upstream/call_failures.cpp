#include "proxy/upstream/call_failures.hpp"

#include <algorithm>
#include <iterator>
#include <unordered_set>

namespace keyway {

void CallFailures::refuse(Call& call, Time sent, std::string_view cause) {
  call.reply = failure(Fault::unsupported, cause, false);
  owner_.on_reply(call, sent);
}

void CallFailures::time_out_encoded() {
  // By index, because the owner may send more.
  for (std::size_t index = 0; index < pipeline_.size(); ++index) {
    const Time sent = pipeline_[index].sent;
    if (pipeline_[index].call == nullptr || has_time(pipeline_[index])) {
      continue;
    }
    Call& call = pipeline_.abandon(pipeline_[index]);
    if (!call.directives.unawaited && !liveness_.is_working_since(sent)) {
      watcher_.on_trouble(ConnectionWatcher::Trouble::stalled, "timed out", sent);
    }
    if (call.request.is_write()) {
      owner_.on_write_in_doubt(call.request.key);
    }
    call.reply = failure(Fault::timeout, "timed out", true);
    owner_.on_reply(call, sent);
  }
}

/// A write that never leaves may yet be acknowledged, so what follows it under its key goes too.
std::vector<PendingRequest> CallFailures::take_late_waiting() {
  if (waiting_.empty()) {
    return {};  // Even an empty deque takes memory.
  }
  std::vector<PendingRequest> taken;
  std::unordered_set<std::uint64_t> unwritten;
  for (PendingRequest& entry : std::exchange(waiting_, {})) {
    const std::uint64_t key = entry.request().key.hash();
    if (has_time(entry) && !unwritten.contains(key)) {
      waiting_.push_back(std::move(entry));
      continue;
    }
    if (entry.is_write()) {
      unwritten.insert(key);
    }
    taken.push_back(std::move(entry));
  }
  return taken;
}

void CallFailures::time_out_waiting(std::span<PendingRequest> late, std::string_view cause) {
  if (std::ranges::any_of(late, &PendingRequest::is_awaited) &&
      !liveness_.is_working_since(late.back().sent)) {
    watcher_.on_trouble(ConnectionWatcher::Trouble::stalled, cause, late.back().sent);
  }
  hand_back(late, 0, Fault::timeout, cause, Repeat::none);
}

void CallFailures::abandon_all() {
  // What is in the output may yet leave, so it all counts as written.
  std::vector<PendingRequest> taken;
  for (PendingRequest& entry : pipeline_.entries()) {
    if (entry.call != nullptr) {
      taken.push_back({.call = &pipeline_.abandon(entry), .sent = entry.sent});
      if (entry.is_write()) {
        owner_.on_write_in_doubt(entry.request().key);
      }
    } else if (entry.is_write()) {
      taken.push_back({.abandoned_request = std::make_unique<Request>(*entry.abandoned_request)});
    }
  }
  const std::size_t written = taken.size();
  move_waiting_to(taken);
  hand_back(taken, written, Fault::timeout, "timed out", Repeat::what_is_safe);
}

void CallFailures::blame_server(ConnectionWatcher::Trouble trouble, std::string_view cause) {
  const std::span unanswered = pipeline_.entries();
  if (const auto asked = std::ranges::find_if(unanswered, &PendingRequest::is_awaited);
      asked != unanswered.end()) {
    watcher_.on_trouble(trouble, cause, asked->sent);
  } else if (std::ranges::any_of(waiting_, &PendingRequest::is_awaited)) {
    watcher_.on_trouble(trouble, cause, waiting_.front().sent);
  }
}

CallFailures::Lost CallFailures::take_all() {
  Lost lost{.written = pipeline_.written(), .encoded = pipeline_.size()};
  lost.entries = pipeline_.take_all();
  move_waiting_to(lost.entries);
  return lost;
}

void CallFailures::end_lost(Lost lost, Fault fault, std::string_view cause, Repeat repeat) {
  // Every doubt is raised before any caller hears, so that none can act on a key that is not
  // fenced.
  for (std::size_t index = 0; index < lost.encoded; ++index) {
    const PendingRequest& entry = lost.entries[index];
    if (!entry.is_write() || (entry.call != nullptr && index >= lost.written)) {
      continue;
    }
    if (entry.call != nullptr) {
      owner_.on_write_in_doubt(entry.request().key);
    }
    owner_.on_doubt_ended(entry.request().key, index >= lost.written);
  }
  hand_back(lost.entries, lost.written, fault, cause, repeat);
}

void CallFailures::move_waiting_to(std::vector<PendingRequest>& entries) {
  std::ranges::move(waiting_, std::back_inserter(entries));
  waiting_.clear();
}

/// The first `written` of `entries` may have reached the server. It is safe to repeat the others,
/// and reads, unless a write of the same key is in doubt and could be overtaken or seen too early.
void CallFailures::hand_back(std::span<PendingRequest> entries, std::size_t written, Fault fault,
                             std::string_view cause, Repeat repeat) {
  if (repeat == Repeat::what_is_safe) {
    std::unordered_set<std::uint64_t> in_doubt;
    bool flush_in_doubt = false;
    for (const PendingRequest& entry : entries.first(written)) {
      if (entry.is_write()) {
        in_doubt.insert(entry.request().key.hash());
      }
      flush_in_doubt = flush_in_doubt ||
                       (entry.call != nullptr && entry.request().command == Command::flush_all);
    }
    for (PendingRequest& entry : entries) {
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

Reply CallFailures::failure(Fault fault, std::string_view cause, bool maybe_executed) const {
  Reply reply = Reply::failure(fault, "server " + address_.text() + ": ");
  reply.value.append(cause);
  reply.maybe_executed = maybe_executed;
  return reply;
}

}  // namespace keyway
