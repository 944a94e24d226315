#include "proxy/insight/observer.hpp"

#include <algorithm>

#include "proxy/insight/prefix.hpp"

namespace keyway::insight {
namespace {

/// A value up to this size gets among the largest only if it is sampled.
constexpr std::size_t always_small = 1024;
/// A wait for a server is noted from this on, or from a tenth of `slow_ms` if that is less.
constexpr Duration long_wait = std::chrono::milliseconds{10};

}  // namespace

Observer::Observer(Insight& insight, std::size_t worker, const Scheduler& scheduler,
                   Counters& counters, Waits& waits)
    : scheduler_(scheduler),
      insight_(insight),
      digest_(insight.digest(worker)),
      worker_(worker),
      counters_(counters),
      waits_(waits) {}

void Observer::apply(const config::Monitoring& settings) {
  if (settings.prefix_delimiter != settings_.prefix_delimiter) {
    const std::scoped_lock guard(digest_.mutex);
    digest_.prefixes.clear();
  }
  settings_ = settings;
  const Duration slow = settings.slow;
  notable_latency_ = slow == Duration::zero() ? long_wait : std::min(slow / 10, long_wait);
  waits_.set_least(notable_latency_);
}

void Observer::tick() {
  usual_.end_period();
  unusual_.end_period();
  insight_.watchers.renew(watchers_);
  insight_.slow.tick(scheduler_.now());
  const std::scoped_lock guard(digest_.mutex);
  digest_.largest.forget_old(scheduler_.now());
  renew_floor();
}

std::size_t Observer::size_of(const Observed& call) {
  if (call.envelope.action != Action::route) {
    return 0;
  }
  const bool has_read = call.request.operation() == Operation::read && call.reply.ok();
  return has_read ? call.reply.value.size() : call.sent_size_;
}

[[gnu::noinline]] void Observer::end_other(const Observed& call, const Client& client) {
  const Envelope& envelope = call.envelope;
  if (!envelope.settled() || envelope.malformed || envelope.action == Action::discard_old_value) {
    tell(call, client, envelope.action == Action::flush);
  }
}

[[gnu::noinline]] void Observer::end_notable(const Observed& call, const Client& client) {
  tell(call, client, true);
  const std::size_t size = size_of(call);
  Sampler& sampler = is_error(call.reply) || size > large_value_bytes ? unusual_ : usual_;
  if (sampler.is_due()) {
    sample(call, client, sampler.take());
  } else if (size > std::max(floor_, always_small)) {
    const std::scoped_lock guard(digest_.mutex);
    note_size({call.request.key, client.listener()}, size);
  }
}

void Observer::tell(const Observed& call, const Client& client, bool may_be_slow) {
  const Duration latency = scheduler_.now() - call.received_;
  const Wait wait = latency >= notable_latency_ ? waits_.take(call.directives.ticket) : Wait{};
  const bool is_slow = may_be_slow && settings_.slow.count() != 0 && latency > settings_.slow;
  if (!is_slow && insight_.watchers.count() == 0) {
    return;
  }
  Sighting request{.time = scheduler_.now(),
                   .latency = latency,
                   .queued = call.started_ - call.received_,
                   .wait = wait,
                   .client = client.peer(),
                   .listener = client.listener(),
                   .size = size_of(call)};
  request.describe(call, call.envelope);
  if (is_slow) {
    counters_.add(Count::slow_requests);
    insight_.slow.note(request, settings_);
  }
  insight_.watchers.renew(watchers_);
  for (const std::shared_ptr<Watcher>& watcher : watchers_.list) {
    if (!watcher->offer(worker_, request)) {
      counters_.add(Count::watch_lines_lost);
    }
  }
}

[[gnu::noinline]] void Observer::sample(const Observed& call, const Client& client,
                                        std::uint32_t weight) {
  const Key& key = call.request.key;
  const Reply& reply = call.reply;
  const std::size_t size = size_of(call);
  const auto count = [weight](bool holds) { return holds ? static_cast<double>(weight) : 0; };
  const bool is_read = call.request.operation() == Operation::read;
  const Usage usage{.requests = count(true),
                    .reads = count(is_read),
                    .hits = count(is_read && reply.ok()),
                    .misses = count(is_read && reply.status == Status::not_found),
                    .bytes = count(true) * static_cast<double>(key.size() + size),
                    .errors = count(is_error(reply)),
                    .samples = 1};
  const SeenKey seen{key, client.listener()};
  const SeenKey prefix{Key(prefix_of(key.view(), settings_.prefix_delimiter)), seen.listener};
  const Time now = scheduler_.now();
  const std::scoped_lock guard(digest_.mutex);
  digest_.keys.add(seen, usage, now);
  digest_.prefixes.add(prefix, usage, now);
  digest_.hosts.add(client.peer().host(), usage, now);
  digest_.connections.add(client.peer(), usage, now);
  note_size(seen, size);
}

void Observer::note_size(const SeenKey& key, std::size_t size) {
  digest_.largest.note(key, size, scheduler_.now());
  renew_floor();
}

void Observer::renew_floor() {
  floor_ = digest_.largest.floor();
  notable_size_ = std::clamp(floor_, always_small, large_value_bytes);
}

}  // namespace keyway::insight
