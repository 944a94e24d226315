#include "routing/core/token_bucket.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

struct RateLimitRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "rate_limit";
  static constexpr std::string_view sentence = "One budget of requests for the whole process.";

  config::RoutePtr to;
  double per_second = 0;
  double burst = 0;
  config::RoutePtr otherwise;

  config::Settings declare() override {
    return {setting::child("to", to, "For requests within the budget.").required(),
            setting::number("per_second", per_second, 0.001, 1e9, "The sustained rate.")
                .required()
                .then([this](const config::Reading&) { burst = std::max(per_second, 1.0); })
                .on_page("", "/s"),
            setting::number("burst", burst, 1, 1e9,
                            "Requests allowed at once. The default is one second's worth.")
                .without_default(),
            setting::child("otherwise", otherwise, "For the rest. Without it they are refused.")};
  }
  config::Nature nature(const config::Route& self) const override {
    return {.loss = self.children_differ() ? "\"otherwise\" sends a key's reads and writes apart "
                                             "over the limit, so a read can return an old value"
                                           : ""};
  }

  std::any share(const config::Config& /*config*/, const std::any& before) const override {
    auto bucket = std::make_shared<TokenBucket>(per_second, burst);
    const auto* kept = std::any_cast<std::shared_ptr<TokenBucket>>(&before);
    return kept != nullptr && (*kept)->same_rate(*bucket) ? *kept : bucket;
  }
};

/// Passes requests on while the process's budget lasts, and sends the rest elsewhere.
class RateLimitRoute::Running final : public Route {
 public:
  Running(const RateLimitRoute& settings, const RouteParts& parts)
      : Route(parts.context, {parts.child(settings.to),
                              parts.child_or_refusal(settings.otherwise, "rate limit exceeded")}),
        bucket_(std::any_cast<std::shared_ptr<TokenBucket>>(parts.shared)) {}

  void send(Call& call) override {
    if (call.directives.own || bucket_->take(context().scheduler.now())) {
      to_.send(call);
      return;
    }
    context().counters.add(Count::rate_limited);
    otherwise_.send(call);
  }

 private:
  Route& to_ = *children().front();
  Route& otherwise_ = *children().back();
  std::shared_ptr<TokenBucket> bucket_;
};

template config::RouteType config::route_type<RateLimitRoute>();

}  // namespace keyway
