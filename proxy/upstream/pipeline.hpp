#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <memory>
#include <span>
#include <unordered_set>
#include <utility>
#include <vector>

#include "common/clock.hpp"
#include "routing/core/call.hpp"

namespace keyway {

/// Something that a Connection is to send, or has sent and had no answer to.
struct PendingRequest {
  enum class Part : std::uint8_t { alone, merged, end_of_merged, greeting, mark };

  const Request& request() const { return call != nullptr ? call->request : *abandoned_request; }
  bool is_awaited() const { return call != nullptr && !call->directives.unawaited; }
  bool is_write() const { return (call != nullptr || abandoned_request) && request().is_write(); }

  /// Null once it is abandoned, and for what is no request.
  Call* call = nullptr;
  /// What it takes to read the reply of an abandoned request.
  std::unique_ptr<Request> abandoned_request;
  Time sent;
  /// At the end of merged reads, how many keys their get had.
  std::uint32_t opaque = 0;
  Part part = Part::alone;
};

/// Calls that cannot be encoded yet. Each has its `call`.
using WaitingCalls = std::deque<PendingRequest>;

/// What a Connection has encoded and had no answer to, in the order in which the replies will come.
/// Adding to it invalidates references, but not indexes.
class Pipeline {
 public:
  bool empty() const { return first_ == entries_.size(); }
  std::size_t size() const { return entries_.size() - first_; }
  /// How many at its front have been handed to the transport. No reply can be for the others.
  std::size_t written() const { return size() - unwritten_; }
  bool has_abandoned() const { return abandoned_ != 0; }

  PendingRequest& operator[](std::size_t index) { return entries_[first_ + index]; }
  PendingRequest& front() { return entries_[first_]; }
  std::span<PendingRequest> entries() { return std::span(entries_).subspan(first_); }

  void push(PendingRequest&& entry) {
    entries_.push_back(std::move(entry));
    ++unwritten_;
  }
  void mark_written() { unwritten_ = 0; }
  /// The server has read none of it.
  void mark_unwritten() { unwritten_ = size(); }

  /// The entry stays where it is until the next `push` or `compact`.
  PendingRequest& pop() { return entries_[first_++]; }
  /// Reclaims the room of answered entries, once they are half of all.
  void compact();
  /// Leaves it as new.
  std::vector<PendingRequest> take_all();

  /// Takes the call from one of the entries, which keeps its place until its reply has been read.
  Call& abandon(PendingRequest& entry);
  /// That reply has been read.
  std::unique_ptr<Request> take_abandoned(PendingRequest& entry);
  /// Adds a request that nobody waits for.
  void push_abandoned(const Request& request, Time sent, std::uint32_t opaque);
  /// True, once, if an abandoned store of the key is unanswered.
  bool take_late_store(const Key& key) { return late_stores_.erase(key.hash()) != 0; }

  void prefetch_call(std::size_t index) const {
    if (index < size() && entries_[first_ + index].call != nullptr) {
      Call::prefetch(entries_[first_ + index].call);
    }
  }

 private:
  /// Those before `first_` have been answered.
  std::vector<PendingRequest> entries_;
  std::size_t first_ = 0;
  std::size_t unwritten_ = 0;
  std::size_t abandoned_ = 0;
  /// The hashes of their keys.
  std::unordered_set<std::uint64_t> late_stores_;
};

}  // namespace keyway
