#pragma once

#include <chrono>

#include "common/protocol/request.hpp"

namespace keyway {

/// Has a copy expire within `limit` of when its original was asked for, which is the last moment at
/// which that is known to have been current. Servers count whole seconds from when the copy reaches
/// them, so the second that has begun is set aside for the way there. A limit of zero is none.
class CopyLife {
 public:
  CopyLife(std::chrono::seconds limit, Time asked) : limit_(limit), asked_(asked) {}

  /// Shortens the expiry of a copy that is sent `now`. False if no time is left for it.
  bool shorten(Request& copy, Time now) {
    if (limit_.count() == 0) {
      return true;
    }
    const auto spent = std::chrono::floor<std::chrono::seconds>(now - asked_);
    ttl_ = limit_ - spent - std::chrono::seconds{1};
    copy.expiry = copy.expiry.value_or(Expiry{}).capped(ttl_, now);
    return ttl_.count() > 0;
  }

  /// Whether a copy that is acknowledged only `now` may outlive the limit.
  bool is_late(Time now) const { return limit_.count() != 0 && now - asked_ + ttl_ > limit_; }

 private:
  std::chrono::seconds limit_;
  Time asked_;
  std::chrono::seconds ttl_{0};
};

}  // namespace keyway
