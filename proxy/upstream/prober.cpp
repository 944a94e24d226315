#include "proxy/upstream/prober.hpp"

#include <algorithm>
#include <charconv>
#include <optional>

#include "common/log.hpp"

namespace keyway {
namespace {

/// While another worker's prober is the one to find the server up again.
constexpr std::chrono::milliseconds doubt_poll{50};
/// The probes in a row that a server must answer, spread over the grace period.
constexpr int grace_answers = 5;

std::optional<std::int64_t> statistic(std::string_view lines, const std::string& name) {
  const std::string text = std::string("\n").append(lines);
  const std::size_t start = text.find("\n" + name + " ");
  std::int64_t number = 0;
  if (start == std::string::npos ||
      std::from_chars(&text[start + name.size() + 2], text.data() + text.size(), number).ec !=
          std::errc{}) {
    return std::nullopt;
  }
  return number;
}

}  // namespace

Prober::Prober(const ServerSettings& settings, ServerState& server, const LinkContext& context,
               std::function<void()> on_progress)
    : settings_(settings),
      server_(server),
      context_(context),
      on_progress_(std::move(on_progress)),
      channel_(settings, context.dialer, context.scheduler, *this),
      stopped_(settings.departed),
      alarm_(context.scheduler, [this] { tick(); }) {}

Prober::~Prober() {
  stop();
  if (!idle()) {
    Journal::bequeath(*server_.ledger);
  }
  unfence(unconfirmed_);
  for (const Grace& grace : graces_) {
    unfence(grace.keys);
  }
}

void Prober::stop() {
  stopped_ = true;
  channel_.close(Fault::down, "no longer in use");
}

void Prober::adopt_fence(const Key& key) {
  unconfirmed_.emplace_back(key.view());
  wake();
}

void Prober::on_trouble(Channel::Trouble trouble, std::string_view cause, Time /*sent*/) {
  if (trouble == Channel::Trouble::refused) {
    server_.health.refused(context_.scheduler.now(), cause, settings_.upstream.health);
  }
}

bool Prober::has_doubts() const {
  return !idle() || server_.ledger->inherited();
}

void Prober::tick() {
  if (probing_ || stopped_) {
    return;
  }
  const Time now = context_.scheduler.now();
  channel_.close(Fault::timeout, "timed out");
  Health& health = server_.health;
  if ((health.up() && has_doubts() && now >= next_check_) ||
      (!server_.serving() && health.claim_probe(now, settings_.upstream.health))) {
    probe();
  } else if (has_doubts()) {
    alarm_.ring_by(health.up() ? next_check_ : now + doubt_poll);
  } else if (!server_.serving()) {
    alarm_.ring_by(health.next_probe());
  }
}

Detached Prober::probe() {
  const config::Health& timing = settings_.upstream.health;
  // An answer says nothing of the doubts that arise after the question.
  Grace grace{.keys = std::exchange(unconfirmed_, {}), .inherited = server_.ledger->inherited()};
  if (!grace.keys.empty() ||
      (grace.inherited && std::ranges::none_of(graces_, &Grace::inherited))) {
    graces_.push_back(std::move(grace));
  }
  probing_ = true;
  Subcall version({.command = Command::version}, {});
  co_await version.ask(line_);
  // An error message is an answer too.
  if (!version.reply.failed() || version.reply.fault == Fault::server) {
    next_check_ = context_.scheduler.now() + Duration{timing.grace} / (grace_answers - 1);
    count_answer();
    server_.health.recovered();
    if (server_.ledger->held() && !context_.fleet.journal().has_fences(*server_.ledger)) {
      const bool emptied = co_await is_emptied();
      if (emptied) {
        context_.fleet.journal().emptied(*server_.ledger);
      }
    }
    on_progress_();
  } else {
    next_check_ = context_.scheduler.now() + timing.probe;
    for (Grace& each : graces_) {
      each.answers = 0;
    }
  }
  probing_ = false;
  wake();
}

void Prober::count_answer() {
  const Time now = context_.scheduler.now();
  for (Grace& grace : graces_) {
    if (grace.answers++ == 0) {
      grace.until = now + settings_.upstream.health.grace;
    }
  }
  while (!graces_.empty() && graces_.front().answers >= grace_answers &&
         graces_.front().until <= now) {
    unfence(graces_.front().keys);
    if (graces_.front().inherited) {
      Journal::settle_inheritance(*server_.ledger);
    }
    graces_.erase(graces_.begin());
  }
}

Async<bool> Prober::is_emptied() {
  if (context_.fleet.journal().policy() == config::OnOverflow::flush) {
    Subcall flush({.command = Command::flush_all}, {});
    co_await flush.ask(line_);
    if (flush.reply.ok()) {
      co_return true;
    }
  }
  const std::int64_t held_for = std::chrono::floor<std::chrono::seconds>(
                                    context_.scheduler.now() - server_.ledger->held_since())
                                    .count();
  Subcall stats({.command = Command::stats}, {});
  co_await stats.ask(line_);
  const std::string_view lines = stats.reply.ok() ? stats.reply.value.view() : "";
  // memcached overstates its uptime a little, which errs on the safe side here.
  const std::optional<std::int64_t> uptime = statistic(lines, "uptime");
  if (statistic(lines, "curr_items") == 0 || (uptime && *uptime < held_for)) {
    co_return true;
  }
  log::error("server " + server_.address +
             " is held out because its journal overflowed: restart it, or send flush_all through "
             "keyway");
  co_return false;
}

void Prober::unfence(const std::vector<std::string>& keys) {
  for (const std::string& key : keys) {
    context_.fleet.journal().unfence(*server_.ledger, key);
  }
}

}  // namespace keyway
