#include "proxy/upstream/request_writer.hpp"

#include <algorithm>

#include "proxy/upstream/mark_items.hpp"
#include "routing/core/marks.hpp"

namespace keyway {
namespace {

/// A merged get stays within one of memcached's read buffers.
constexpr std::size_t max_batch_bytes = 8000;
constexpr std::chrono::minutes unmerged_period{10};

}  // namespace

void RequestWriter::add(Call& call, Time sent) {
  const Request& request = call.request;
  if (dialect_.codec().merges(request)) {
    batch_.push_back({.call = &call, .sent = sent, .part = PendingRequest::Part::merged});
    batch_requests_.push_back(&request);
    batch_bytes_ += request.key.size() + 1;
    if (batch_.size() >= dialect_.greeting().traits().most_merged_keys ||
        batch_bytes_ > max_batch_bytes || scheduler_.now() < unmerged_until_) {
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
  if (call.directives.mark != MarkId::none && upstream_.protocol == Protocol::meta) {
    add_mark(call, sent);
  }
  dialect_.codec().encode(request, next_opaque_, output_);
  if (upstream_.tls && request.operation() == Operation::store) {
    output_.end_piece();  // See connect_tls.
  }
  pipeline_.push({.call = &call, .sent = sent, .opaque = next_opaque_++});
}

void RequestWriter::add_abandoned(const Request& write) {
  dialect_.codec().encode(write, next_opaque_, output_);
  pipeline_.push_abandoned(write, scheduler_.now(), next_opaque_++);
}

[[gnu::flatten, gnu::noinline]] void RequestWriter::add_mark(const Call& call, Time sent) {
  mark_items::write(mark_items::Place::slot, call.request.key, call.directives.mark, output_);
  pipeline_.push({.sent = sent, .part = PendingRequest::Part::mark});
  if (Marks::is_lasting(call.directives.mark)) {
    add_lasting_mark(call, sent);
  }
}

[[gnu::noinline]] void RequestWriter::add_lasting_mark(const Call& call, Time sent) {
  mark_items::write(mark_items::Place::own_item, call.request.key, call.directives.mark, output_);
  pipeline_.push({.sent = sent, .part = PendingRequest::Part::mark});
}

void RequestWriter::log_in() {
  if (const auto& login = upstream_.auth) {
    dialect_.greeting().log_in(login->user, login->password, output_);
    await_greeting();
  }
}

void RequestWriter::begin_greeting() {
  close_batch();
  dialect_.greeting().begin(output_);
  await_greeting();
}

void RequestWriter::await_greeting() {
  pipeline_.push({.sent = scheduler_.now(), .part = PendingRequest::Part::greeting});
}

[[gnu::noinline]] void RequestWriter::close_batch() {
  if (batch_.empty()) {
    return;
  }
  const auto keys =
      static_cast<std::uint32_t>(dialect_.codec().encode_merged(batch_requests_, output_));
  const Time last_sent = batch_.back().sent;
  for (PendingRequest& read : batch_) {
    pipeline_.push(std::move(read));
  }
  pipeline_.push({.sent = last_sent, .opaque = keys, .part = PendingRequest::Part::end_of_merged});
  batch_.clear();
  batch_requests_.clear();
  batch_bytes_ = 0;
}

bool RequestWriter::pause_merging() {
  const Time now = scheduler_.now();
  return std::exchange(unmerged_until_, now + unmerged_period) <= now;
}

}  // namespace keyway
