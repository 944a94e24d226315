#include "routing/copying/item.hpp"
#include "routing/hot/hot_tier.hpp"
#include "routing/hot/worker_copies.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

struct HotRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "hot";
  static constexpr std::string_view sentence =
      "Takes the load of the most read keys off their servers.";

  config::RoutePtr to;
  std::uint32_t threshold = 100;
  std::chrono::milliseconds ttl{0};
  std::size_t memory_bytes = 32 * config::mebibyte;

  config::Settings declare() override {
    return {setting::child("to", to, "Where the keys live.").required().on_page_as(""),
            setting::whole("threshold", threshold, {1, 1'000'000'000},
                           "Reads a second that make a key hot.")
                .on_page("from ", " reads/s"),
            setting::whole("ttl_ms", ttl, {0, setting::hour_ms},
                           "How long a copy is served unchecked, and so may be old.")
                .on_page("kept ", " ms"),
            setting::mebibytes("memory_mb", memory_bytes, "Memory for the copies.")};
  }

  /// Copies are never kept over a reload, for their keys may have moved.
  std::any share(const config::Config& config, const std::any& /*before*/) const override {
    return std::make_shared<HotTier>(threshold, ttl, memory_bytes, config.limits.max_value_bytes);
  }
};

namespace {

/// Whether a copy can answer it: it changes nothing and asks nothing that only the server tracks.
/// A route above that is copying the item, or keeping a copy of its own, needs the original.
/// Copies go by the key alone, so none is for a key whose routing prefix is to be sent on.
bool may_use_copy(const Call& call) {
  const Request& request = call.request;
  return request.operation() == Operation::read && !request.is_write() && !request.recache &&
         !request.want.fetched && !request.want.last_access && !request.has_later_flags() &&
         !call.directives.needs_original && !call.directives.stamped && !call.directives.own &&
         request.key.aside().empty();
}

}  // namespace

/// Serves the most read keys from local copies: as they are for `ttl_ms`, or without that through
/// CheckedReads. Writes pass straight through: the backend that they reach, by this route or any
/// other, ticks the WriteClock and so ends the copies.
class HotRoute::Running final : public Route {
 public:
  Running(const HotRoute& settings, const RouteParts& parts)
      : Route(parts.context, {parts.child(settings.to)}),
        tier_(std::any_cast<std::shared_ptr<HotTier>>(parts.shared)) {
    context().write_clock.start();
    if (settings.ttl.count() == 0) {
      checked_.emplace(*this, to_, tier_->copies);
    }
  }

  void send(Call& call) override {
    const Time now = context().scheduler.now();
    if (!may_use_copy(call) || !tier_->keys.read(call.request.key, now, sampler_)) {
      to_.send(call);
      return;
    }
    if (checked_) {
      checked_->send(call);
      return;
    }
    const Key& key = call.request.key;
    const WriteClock& clock = context().write_clock;
    if (const HotCopy* own = own_copies_.find(key); own != nullptr && own->counts(clock, now)) {
      serve(call, *own, now);
    } else if (const std::optional<HotCopy> copy = tier_->copies.find(key, now);
               copy && copy->counts(clock, now)) {
      own_copies_.offer(key, *copy, clock, now);
      serve(call, *copy, now);
    } else {
      answer(call, fetch(call));
    }
  }

 private:
  void serve(Call& call, const HotCopy& copy, Time now) {
    if (copy.answer(call, now)) {
      context().counters.add(Count::hot_hits);
      call.finish();
    } else {
      to_.send(call);
    }
  }

  Async<Reply> fetch(const Call& call) {
    const WriteClock& clock = context().write_clock;
    auto joining = tier_->fetches.join(call, clock, context().scheduler);
    const Fetches::Share share = co_await joining;
    Reply reply;
    bool fresh = true;
    if (share.leads) {
      reply = co_await lead(call);
      tier_->fetches.land(share.fetch, reply);
    } else {
      context().counters.add(Count::hot_shared_fetches);
      reply = share.fetch->reply();
      // Joining checked this key's stamp. Under a rewrite, writes tick that of another.
      fresh = reply.failed() || reply.stamp.stripe == share.fetch->stamp.stripe ||
              clock.is_current(reply.stamp);
    }
    if (fresh && (!reply.ok() || (is_copyable(reply) && (reply.ttl || !call.request.want.ttl)))) {
      co_return reply;
    }
    Subcall direct(call.request, call.directives);
    co_await direct.ask(to_);
    co_return std::move(direct.reply);
  }

  Async<Reply> lead(const Call& call) {
    context().counters.add(Count::hot_fetches);
    const Time sent = context().scheduler.now();
    Subcall read(whole_item(call.request.key), call.directives);
    read.directives.stamped = true;
    co_await read.ask(to_);
    if (read.reply.ok()) {
      tier_->copies.keep(read, context().write_clock, sent, context().scheduler.now());
    }
    co_return std::move(read.reply);
  }

  Route& to_ = *children().front();
  std::shared_ptr<HotTier> tier_;
  std::optional<CheckedReads> checked_;
  WorkerCopies own_copies_;
  HotKeys::Sampler sampler_;
};

template config::RouteType config::route_type<HotRoute>();

}  // namespace keyway
