#include "proxy/upstream/prober.hpp"

#include <algorithm>

#include "common/log.hpp"
#include "routing/core/backend.hpp"

namespace keyway {
namespace {

/// While another worker's prober is the one to find the server up again.
constexpr std::chrono::milliseconds doubt_poll{50};
/// The probes in a row that a server must answer, spread over the grace period.
constexpr int grace_answers = 5;
/// For some process to flush a shared server that is held.
constexpr std::chrono::seconds flush_patience{5};

}  // namespace

Prober::Prober(const ServerSettings& settings, ServerState& server, const BackendContext& context,
               std::function<void()> on_progress)
    : settings_(settings),
      server_(server),
      context_(context),
      on_progress_(std::move(on_progress)),
      connection_(settings, context.dialer, context.scheduler, *this, *this),
      stopped_(settings.away),
      alarm_(context.scheduler, [this] { tick(); }) {}

Prober::~Prober() {
  stop();
  if (!idle()) {
    WriteFences::pause_deletes(*server_.journal);
  }
  unfence(unconfirmed_);
  for (const Grace& grace : graces_) {
    unfence(grace.keys);
  }
}

void Prober::stop() {
  stopped_ = true;
  connection_.close(Fault::down, "no longer in use");
}

void Prober::adopt_fence(const Key& key) {
  unconfirmed_.emplace_back(key.view());
  wake();
}

void Prober::check() {
  check_wanted_ = true;
  wake();
}

void Prober::check_for_stall(Time since) {
  stalled_since_ = since;
  check();
}

void Prober::on_flushed() {
  if (server_.is_router) {
    flush_wanted_ = true;
    check();
  } else {
    context_.fleet.journal().holds().emptied(*server_.journal);
  }
}

void Prober::send(Call& call) {
  if (stopped_) {
    call.answer(Reply::failure(Fault::down, "no longer in use"));
    return;
  }
  // Nobody is waiting for a probe, so opening its connection may take as long as is allowed.
  const Duration head_start =
      connection_.is_connected() ? Duration{} : settings_.upstream.connect_timeout;
  connection_.send(call, context_.scheduler.now() + head_start);
}

void Prober::on_reply(Call& call, Time sent) {
  latency_ = context_.scheduler.now() - sent;
  call.finish();
}

void Prober::on_trouble(Trouble trouble, std::string_view cause, Time /*sent*/) {
  if (trouble == Trouble::refused) {
    server_.health.refused(context_.scheduler.now(), cause, settings_.upstream.health);
  }
}

bool Prober::has_doubts() const {
  return check_wanted_ || !idle() || server_.journal->deletes_paused();
}

void Prober::tick() {
  if (probing_ || stopped_) {
    return;
  }
  const Time now = context_.scheduler.now();
  connection_.close(Fault::timeout, "timed out");
  Health& health = server_.health;
  if ((health.up() && has_doubts() && now >= next_check_) ||
      (needs_probes() && health.claim_probe(now, settings_.upstream.health))) {
    probe();
  } else if (has_doubts()) {
    alarm_.ring_by(health.up() ? next_check_ : now + doubt_poll);
  } else if (needs_probes()) {
    alarm_.ring_by(health.next_probe());
  }
}

Detached Prober::probe() {
  const config::Health& timing = settings_.upstream.health;
  // An answer says nothing of the doubts that arise after the question.
  Grace grace{.keys = std::exchange(unconfirmed_, {}),
              .resumes_deletes = server_.journal->deletes_paused()};
  if (!grace.keys.empty() ||
      (grace.resumes_deletes && std::ranges::none_of(graces_, &Grace::resumes_deletes))) {
    graces_.push_back(std::move(grace));
  }
  probing_ = true;
  check_wanted_ = false;
  const std::optional<Time> stalled_since = std::exchange(stalled_since_, {});
  const bool answered = co_await answers();
  const bool is_steady = judge_pace(answered);
  if (answered && server_.is_several) {
    next_check_ = context_.scheduler.now() + timing.probe;
    on_progress_();
  } else if (answered) {
    next_check_ = context_.scheduler.now() + Duration{timing.grace} / (grace_answers - 1);
    count_answer();
    if (is_steady || !context_.fleet.can_spare(server_id(server_.address))) {
      bring_up();
    }
    if (server_.journal->held() &&
        !context_.fleet.journal().fences().has_fences(*server_.journal)) {
      const bool emptied = co_await is_emptied();
      if (emptied) {
        context_.fleet.journal().holds().emptied(*server_.journal);
      }
    }
    on_progress_();
  } else {
    next_check_ = context_.scheduler.now() + timing.probe;
    for (Grace& each : graces_) {
      each.answers = 0;
    }
    if (stalled_since) {
      server_.health.stalled(*stalled_since, context_.scheduler.now(), "timed out", timing);
    }
  }
  probing_ = false;
  wake();
}

/// False if the server is to stay down, though it may have answered.
bool Prober::judge_pace(bool answered) {
  const Time now = context_.scheduler.now();
  const config::Upstream& upstream = settings_.upstream;
  const bool is_slow =
      answered && context_.fleet.is_too_slow(server_, latency_, upstream.health, now);
  if (is_slow && server_.health.up() && server_.pace.has_been_slow(now)) {
    server_.health.take_out(now, "it is far slower than usual, and is left out until it is prompt",
                            upstream.health);
  }
  return server_.health.probed(now, answered ? std::optional(latency_) : std::nullopt, upstream,
                               is_slow);
}

void Prober::bring_up() {
  if (!server_.health.up()) {
    context_.fleet.journal().doubts().doubt(*server_.journal);
  }
  if (server_.health.recovered()) {
    // The first keeps requests back from the start, and this one finds the server up.
    context_.fleet.journal().doubts().doubt(*server_.journal);
  }
}

Async<bool> Prober::answers() {
  const Request version{.command = Command::version};
  const Request get{.command = Command::get, .key = Key(emptiness::probe_key)};
  Subcall question(probes_with_get_ ? get : version, {});
  co_await question.ask(sender_);
  if (question.reply.ok() && !probes_with_get_) {
    server_.release.heard(question.reply.value.view(), context_.scheduler.now());
  } else {
    server_.release.stop_waiting();
  }
  const bool hung_up = question.reply.fault == Fault::connection && question.reply.maybe_executed;
  if (hung_up && !probes_with_get_ && settings_.upstream.protocol == Protocol::text) {
    question.request = get;
    co_await question.ask(sender_);
  }
  // An error message is an answer too.
  const bool answered = !question.reply.failed() || question.reply.fault == Fault::server;
  probes_with_get_ = answered && question.request.command == Command::get;
  co_return answered;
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
    if (graces_.front().resumes_deletes) {
      WriteFences::resume_deletes(*server_.journal);
    }
    graces_.erase(graces_.begin());
  }
}

Async<bool> Prober::is_emptied() {
  if (std::exchange(flush_wanted_, false) ||
      (context_.fleet.journal().holds().policy() == config::OnOverflow::flush &&
       !server_.journal->shared())) {
    const bool flushed = co_await emptiness::flush(sender_);
    if (flushed) {
      co_return true;
    }
  }
  const auto held_for = std::chrono::floor<std::chrono::seconds>(context_.scheduler.now() -
                                                                 server_.journal->held_since());
  const Time asked = context_.scheduler.now();
  std::optional<std::uint64_t> last_flush;
  if (server_.last_flush_asked.load() > server_.journal->held_since()) {
    last_flush = server_.last_flush.load();
  }
  const emptiness::Finding finding = co_await emptiness::examine(sender_, held_for, last_flush);
  if (last_flush) {
    server_.last_flush = *last_flush;
    server_.last_flush_asked = asked;
  }
  server_.is_router = finding == emptiness::Finding::router;
  const bool awaits_flush = server_.journal->shared() && held_for < flush_patience &&
                            context_.fleet.journal().holds().policy() == config::OnOverflow::flush;
  if (finding != emptiness::Finding::emptied && !awaits_flush) {
    log::error(
        "server " + server_.address + " is held out because its journal overflowed or was lost: " +
        (server_.is_router ? "it is a router, so send flush_all through keyway, or empty the "
                             "servers behind it and reload once with on_overflow serve"
                           : "send flush_all to that one server, or restart it, which ends the "
                             "hold in every keyway"));
  }
  co_return finding == emptiness::Finding::emptied;
}

void Prober::unfence(const std::vector<std::string>& keys) {
  for (const std::string& key : keys) {
    context_.fleet.journal().fences().unfence(*server_.journal, key);
  }
}

}  // namespace keyway
