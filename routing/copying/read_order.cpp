#include "routing/copying/read_order.hpp"

namespace keyway {
namespace {

constexpr std::chrono::milliseconds sample_period{500};
/// What a failure counts for, on top of the time that it took.
constexpr std::chrono::seconds failure_cost{1};
/// Replicas that differ by less than this, or than a quarter, are not worth a change.
constexpr std::chrono::microseconds least_gain{200};

}  // namespace

void ReadOrder::sample_others(const Call& read) {
  next_samples_ = context_.scheduler.now() + sample_period;
  for (std::size_t replica = 0; replica < replicas_.size(); ++replica) {
    if (replica != first_ && !paces_[replica].sampling) {
      sample(replica, read);
    }
  }
}

/// Times a read that no client waits for. It takes what it needs of `read` before it first waits.
Detached ReadOrder::sample(std::size_t replica, const Call& read) {
  const Background::Task task = replicas_.route.background_task();
  Subcall get({.command = Command::get, .key = read.request.key}, {.own = true, .unawaited = true});
  const Time sent = context_.scheduler.now();
  paces_[replica].sampling = true;
  co_await get.ask(replicas_[replica]);
  paces_[replica].sampling = false;
  learn(replica, sent, get.reply, 1);
}

void ReadOrder::learn(std::size_t replica, Time sent, const Reply& reply, int weight) {
  const Duration took =
      context_.scheduler.now() - sent + (reply.failed() ? failure_cost : Duration{});
  std::optional<Duration>& latency = paces_[replica].latency;
  const Duration before = latency.value_or(took);
  latency = before + (took - before) / weight;

  Duration to_beat = paces_[first_].latency.value_or(Duration{});
  to_beat -= std::max<Duration>(to_beat / 4, least_gain);
  for (std::size_t other = 0; other < paces_.size(); ++other) {
    if (const Duration its = paces_[other].latency.value_or(Duration::max()); its < to_beat) {
      to_beat = its;
      first_ = other;
    }
  }
}

}  // namespace keyway
