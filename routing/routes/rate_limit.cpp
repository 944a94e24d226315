#include "routing/routes/rate_limit.hpp"

#include "routing/core/token_bucket.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

/// Passes requests on while the process's budget lasts, and sends the rest elsewhere.
class RateLimitRoute::Running final : public Route {
 public:
  Running(const RateLimitRoute& settings, const RouteParts& parts)
      : Route({parts.child(settings.to),
               parts.child_or_refusal(settings.otherwise, "rate limit exceeded")},
              Manner::stepwise),
        context_(parts.context),
        bucket_(std::any_cast<std::shared_ptr<TokenBucket>>(parts.shared)) {}

  void send(Call& call) override {
    if (call.directives.own || bucket_->take(context_.scheduler.now())) {
      to_.send(call);
      return;
    }
    context_.counters.add(Count::rate_limited);
    otherwise_.send(call);
  }

 private:
  Route& to_ = *children().front();
  Route& otherwise_ = *children().back();
  RouteContext context_;
  std::shared_ptr<TokenBucket> bucket_;
};

std::any RateLimitRoute::share(const config::Config& /*config*/, const std::any& before) const {
  auto bucket = std::make_shared<TokenBucket>(per_second, burst);
  const auto* kept = std::any_cast<std::shared_ptr<TokenBucket>>(&before);
  return kept != nullptr && (*kept)->same_rate(*bucket) ? *kept : bucket;
}

std::string RateLimitRoute::hazard(const config::Config& /*config*/,
                                   const config::Route& self) const {
  return self.children_differ() ? "\"otherwise\" sends a key's reads and writes apart over the "
                                  "limit, so a read can return an old value"
                                : "";
}

template config::RouteType config::route_type<RateLimitRoute>();

}  // namespace keyway
