#include "proxy/upstream/census.hpp"

#include <algorithm>
#include <array>
#include <optional>
#include <vector>

#include "common/protocol/statistics.hpp"
#include "routing/core/backend.hpp"

namespace keyway {
namespace {

constexpr std::chrono::milliseconds census_patience{500};
constexpr std::chrono::seconds idle_poll_life{5};

using Figure = std::pair<std::string_view, std::uint64_t StoreStats::*>;

constexpr auto figures = std::to_array<Figure>({
    {"curr_items", &StoreStats::curr_items},
    {"total_items", &StoreStats::total_items},
    {"bytes", &StoreStats::bytes},
    {"limit_maxbytes", &StoreStats::limit_maxbytes},
    {"hash_bytes", &StoreStats::hash_bytes},
    {"evictions", &StoreStats::evictions},
    {"evicted_unfetched", &StoreStats::evicted_unfetched},
    {"reclaimed", &StoreStats::reclaimed},
    {"expired_unfetched", &StoreStats::expired_unfetched},
    {"get_expired", &StoreStats::get_expired},
    {"get_flushed", &StoreStats::get_flushed},
    {"store_no_memory", &StoreStats::outofmemory},
    // A server has its own figure for this only in `stats slabs`.
    {"bytes", &StoreStats::total_malloced},
});

std::optional<Census::Answer> figures_in(const Reply& reply, ServerId server, Time asked) {
  if (!reply.ok() || !statistic(reply.value.view(), "curr_items")) {
    return std::nullopt;
  }
  const auto release = Release::parse(statistic(reply.value.view(), "version").value_or(""));
  Census::Answer found{server, asked, release.value_or(protocol_level)};
  for (const auto& [name, member] : figures) {
    found.items.*member = numeric_statistic(reply.value.view(), name).value_or(0);
  }
  return found;
}

}  // namespace

/// The questions to one server. They are numbered from 1.
class Census::Poll final : private CallOwner, private Call {
 public:
  Poll(ServerSettings settings, Census& census)
      : Call({.command = Command::stats}, {.own = true, .unawaited = true}),
        settings_(std::move(settings)),
        census_(census),
        connection_(settings_, census.context_.dialer, census.context_.scheduler, *this) {}

  const ServerSettings& settings() const { return settings_; }
  std::uint64_t next_number() const { return asked_ + 1; }
  bool has_answered(std::uint64_t number) const { return answered_ >= number; }
  const std::optional<Answer>& answer() const { return answer_; }
  bool is_unused(Time now) const { return asked_ == answered_ && now >= sent_ + idle_poll_life; }
  bool is_slow(Time now) const {
    return was_slow_ || (asked_ != answered_ && now >= sent_ + census_patience);
  }

  /// Does nothing while a question is out.
  void ask() {
    if (asked_ == answered_) {
      if (connection_.stalled()) {
        close();
      }
      ++asked_;
      sent_ = census_.context_.scheduler.now();
      reply = {};
      resent = false;
      connection_.send(*this, sent_);
    }
  }
  void close() { connection_.close(Fault::down, "no longer in use"); }

 private:
  void finish() override {
    const Time now = census_.context_.scheduler.now();
    answered_ = asked_;
    answer_ = figures_in(reply, server_id(settings_.address.text()), sent_);
    was_slow_ = reply.fault == Fault::timeout || now >= sent_ + census_patience;
    reply = {};
    census_.tell_.request();
  }
  void on_reply(Call& call, Time /*sent*/) override { call.finish(); }
  void on_repeat(Call& call, Time sent) override { connection_.send(call, sent); }

  ServerSettings settings_;
  Census& census_;
  Connection connection_;
  std::uint64_t asked_ = 0;
  std::uint64_t answered_ = 0;
  Time sent_;
  bool was_slow_ = false;
  std::optional<Answer> answer_;
};

Census::Census(const BackendContext& context, Background& background)
    : context_(context),
      background_(background),
      answers_(background),
      tell_(context.scheduler, [this] { answers_.wake_all(); }) {}

Async<std::vector<Census::Answer>> Census::take(std::span<const ServerSettings* const> servers) {
  const Time deadline = context_.scheduler.now() + census_patience;
  std::vector<std::pair<std::shared_ptr<Poll>, std::uint64_t>> questions;
  for (const ServerSettings* server : servers) {
    std::shared_ptr<Poll>& poll = polls_[server_id(server->address.text())];
    // Pools that share a server may differ in their timeouts, but not in how they are let in.
    if (!poll || poll->settings().upstream.tls != server->upstream.tls ||
        poll->settings().upstream.auth != server->upstream.auth) {
      poll = std::make_shared<Poll>(*server, *this);
    }
    questions.emplace_back(poll, poll->next_number());
  }
  while (!background_.stopped()) {
    const Time now = context_.scheduler.now();
    bool waits = false;
    for (const auto& [poll, number] : questions) {
      if (!poll->has_answered(number)) {
        poll->ask();
        waits = waits || !poll->is_slow(now);
      }
    }
    if (!waits || now >= deadline) {
      break;
    }
    co_await answers_.wait(deadline - now);
  }
  std::vector<Answer> answers;
  for (const auto& [poll, number] : questions) {
    const std::optional<Answer>& answer = poll->answer();
    if (poll->has_answered(number) && answer) {
      answers.push_back(*answer);
    }
  }
  co_return answers;
}

void Census::close_unused() {
  std::erase_if(polls_, [this](const auto& each) {
    return each.second->is_unused(context_.scheduler.now());
  });
}

void Census::stop() {
  polls_.clear();
}

}  // namespace keyway
