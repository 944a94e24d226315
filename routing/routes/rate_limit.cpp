#include "routing/core/token_bucket.hpp"
#include "routing/routes/routes.hpp"

namespace keyway {
namespace {

/// Passes requests on while the process's budget lasts, and sends the rest elsewhere.
class RateLimit final : public Route {
 public:
  RateLimit(const Ptr& to, const Ptr& otherwise, const RouteContext& context,
            std::shared_ptr<TokenBucket> bucket)
      : Route({to, otherwise}, Manner::stepwise),
        to_(*to),
        otherwise_(*otherwise),
        context_(context),
        bucket_(std::move(bucket)) {}

  void send(Call& call) override {
    if (bucket_->take(context_.scheduler.now())) {
      to_.send(call);
      return;
    }
    context_.counters.add(Count::rate_limited);
    otherwise_.send(call);
  }

 private:
  void descend(const Request& request, Walk& walk) const override { to_.walk(request, walk); }

  Route& to_;
  Route& otherwise_;
  RouteContext context_;
  std::shared_ptr<TokenBucket> bucket_;
};

}  // namespace

Route::Ptr make_route(const config::RateLimitRoute& settings, const MakeChild& child,
                      const RouteContext& context, std::shared_ptr<TokenBucket> bucket) {
  const Route::Ptr otherwise = settings.otherwise
                                   ? child(settings.otherwise)
                                   : make_route(config::ErrorRoute{"rate limit exceeded"});
  return std::make_shared<RateLimit>(child(settings.to), otherwise, context, std::move(bucket));
}

}  // namespace keyway
