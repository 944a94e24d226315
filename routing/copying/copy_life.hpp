#pragma once

#include <chrono>

#include "common/protocol/request.hpp"

namespace keyway {

/// Has a copy expire within `limit` of when its original was asked for, which is the last moment at
/// which that is known to have been current. Servers count whole seconds from when the copy reaches
/// them, so its way there is either short enough to be let pass, or costs whole seconds. A limit of
/// zero is none.
class CopyLife {
 public:
  CopyLife(std::chrono::seconds limit, Time asked) : limit_(limit), asked_(asked) {}

  /// Shortens the expiry of a copy that is sent `now`. False if no time is left for it.
  bool shorten(Request& copy, Time now) {
    if (limit_.count() == 0) {
      return true;
    }
    // Half of the leeway is left for the rest of the way, and a second more if the limit can spare
    // it.
    const Duration for_the_way = limit_ > short_limit ? std::chrono::seconds{1} : Duration{};
    ttl_ =
        limit_ - std::chrono::ceil<std::chrono::seconds>(now - asked_ + for_the_way - leeway / 2);
    copy.expiry = copy.expiry.value_or(Expiry{}).capped(ttl_, now);
    return ttl_.count() > 0;
  }

  /// Whether a copy that is acknowledged only `now` may outlive the limit.
  bool is_late(Time now) const {
    return limit_.count() != 0 && now - asked_ + ttl_ > limit_ + leeway;
  }

 private:
  static constexpr std::chrono::milliseconds leeway{200};
  static constexpr std::chrono::seconds short_limit{5};

  std::chrono::seconds limit_;
  Time asked_;
  std::chrono::seconds ttl_{0};
};

}  // namespace keyway
