#include "proxy/upstream/pipeline.hpp"

namespace keyway {

void Pipeline::compact() {
  if (first_ * 2 >= entries_.size()) {
    entries_.erase(entries_.begin(), entries_.begin() + static_cast<std::ptrdiff_t>(first_));
    first_ = 0;
  }
}

std::vector<PendingRequest> Pipeline::take_all() {
  std::vector<PendingRequest> all = std::exchange(entries_, {});
  all.erase(all.begin(), all.begin() + static_cast<std::ptrdiff_t>(first_));
  first_ = unwritten_ = abandoned_ = 0;
  late_stores_.clear();
  return all;
}

Call& Pipeline::abandon(PendingRequest& entry) {
  Call& call = *std::exchange(entry.call, nullptr);
  entry.abandoned_request = std::make_unique<Request>(call.request);
  entry.abandoned_request->value = {};
  ++abandoned_;
  if (call.request.operation() == Operation::store) {
    late_stores_.insert(call.request.key.hash());
  }
  return call;
}

std::unique_ptr<Request> Pipeline::take_abandoned(PendingRequest& entry) {
  --abandoned_;
  if (entry.request().operation() == Operation::store) {
    late_stores_.erase(entry.request().key.hash());
  }
  return std::move(entry.abandoned_request);
}

void Pipeline::push_abandoned(const Request& request, Time sent, std::uint32_t opaque) {
  push({.abandoned_request = std::make_unique<Request>(request), .sent = sent, .opaque = opaque});
  ++abandoned_;
}

}  // namespace keyway
