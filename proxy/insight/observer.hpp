#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "common/scheduler.hpp"
#include "proxy/insight/insight.hpp"
#include "proxy/insight/sampler.hpp"
#include "routing/config/config.hpp"

namespace keyway::insight {

/// A client's request, with what the Observer needs to know of it.
class Observed : public Call {
 public:
  Envelope envelope;

 private:
  friend class Observer;

  Time received_;
  Time started_;
  /// Of the value that came with it, which is let go before its end.
  std::size_t sent_size_ = 0;
};

/// Sees each of one worker's requests begin and end. Most cost it a count and a few comparisons. It
/// looks at the slow, the large and the failed, at a sample of the rest, and at all while somebody
/// is watching.
class Observer {
 public:
  /// The arguments outlive it.
  Observer(Insight& insight, std::size_t worker, const Scheduler& scheduler, Counters& counters,
           Waits& waits);

  void apply(const config::Monitoring& settings);
  /// Call it once a second.
  void tick();
  Clients& clients() { return digest_.clients; }

  void begin(Observed& call, Client& client) {
    call.directives.ticket = Ticket{++tickets_};
    call.received_ = client.last_read();
    call.started_ = scheduler_.now();
    call.sent_size_ = call.request.value.size();
    client.count_request();
  }

  void end(const Observed& call, const Client& client) {
    if (call.envelope.action != Action::route) {
      end_other(call, client);
      return;
    }
    const Duration latency = scheduler_.now() - call.received_;
    digest_.latencies.add(latency);
    if (latency >= notable_latency_ || call.sent_size_ + call.reply.value.size() > notable_size_ ||
        is_error(call.reply) || insight_.watchers.count() != 0) {
      end_notable(call, client);
    } else if (usual_.is_due()) {
      sample(call, client, usual_.take());
    }
  }

 private:
  static std::size_t size_of(const Observed& call);

  void end_other(const Observed& call, const Client& client);
  void end_notable(const Observed& call, const Client& client);
  /// To the watchers, and to the log if it was slow.
  void tell(const Observed& call, const Client& client, bool may_be_slow);
  void sample(const Observed& call, const Client& client, std::uint32_t weight);
  /// These two need the digest's lock.
  void note_size(const SeenKey& key, std::size_t size);
  void renew_floor();

  const Scheduler& scheduler_;
  Insight& insight_;
  Digest& digest_;
  std::uint32_t tickets_ = 0;
  Duration notable_latency_ = Duration::max();
  std::size_t notable_size_ = 0;
  /// Errors and large values are sampled apart, so that a few among many requests are all counted.
  Sampler usual_;
  Sampler unusual_;

  std::size_t worker_;
  Counters& counters_;
  Waits& waits_;
  config::Monitoring settings_;
  Watchers::Copy watchers_;
  /// That of the digest's largest values, as last seen.
  std::size_t floor_ = 0;
};

}  // namespace keyway::insight
