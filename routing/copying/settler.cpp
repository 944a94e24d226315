#include "routing/copying/settler.hpp"

#include <algorithm>

#include "common/log.hpp"
#include "routing/core/key_lock.hpp"

namespace keyway {
namespace {

/// While there are fewer looks than this, they wait for each other, to share system calls.
constexpr std::size_t batch_size = 64;
/// A write that has reached only some replicas looks like a difference. It is given this long.
constexpr std::chrono::milliseconds steady_period{200};
/// Both for the writes that wait for their looks, and for those whose looks are under way.
constexpr std::size_t most_checks = 16384;

/// Replaces the versions by those that the looks found. True if some had changed and some had not.
bool take_looks(const Subcalls& calls, Versions& versions) {
  bool kept = false;
  bool changed = false;
  for (std::size_t index = 0; index < calls.size(); ++index) {
    const Reply& reply = calls[index].reply;
    if (versions[index] && took_effect(reply)) {
      (std::exchange(versions[index], reply.cas) == reply.cas ? kept : changed) = true;
    } else {
      versions[index].reset();
    }
  }
  return kept && changed;
}

bool has_item(const std::optional<std::uint64_t>& version) {
  return version.value_or(0) != 0;
}

std::size_t first_with_version(const Versions& versions) {
  return std::ranges::find_if(versions, [](const auto& each) { return each.has_value(); }) -
         versions.begin();
}

}  // namespace

void Settler::watch(const Call& write, Versions versions, bool was_quick) {
  if (count_taken(versions) < 2) {
    return;
  }
  if (std::max(watched_.size(), context_.background.count()) >= most_checks) {
    context_.counters.add(Count::checks_skipped);
    log::warning("too many writes are waiting to be checked: replicas that differ may stay so");
    return;
  }
  Directives directives = own(write);
  directives.holds_lock = false;
  directives.unawaited = true;
  watched_.push_back({context_.scheduler.now() + delay, directives, std::move(versions), was_quick,
                      write.request.key});
  if (!running_) {
    run();
  }
}

Detached Settler::run() {
  const Route::Ptr alive = route_.shared_from_this();
  const Background::Task task(context_.background);
  running_ = true;
  while (!watched_.empty() && !context_.background.stopped()) {
    const Duration slack = watched_.size() < batch_size ? delay : Duration{};
    co_await wakeup_.wait(watched_.front().due + slack - context_.scheduler.now());
    check_until(context_.scheduler.now());
  }
  watched_.clear();
  running_ = false;
}

void Settler::check_until(Time limit) {
  for (; !watched_.empty() && watched_.front().due <= limit; watched_.pop_front()) {
    check(watched_.front());
  }
}

/// Leaves out the replicas that have no version.
void Settler::start_looks(Subcalls& calls, const Versions& versions) const {
  const Replicas replicas = replicas_.last(calls.size());
  for (std::size_t index = 0; index < calls.size(); ++index) {
    if (versions[index]) {
      calls[index].start(*replicas[index]);
    }
  }
}

/// It takes what it needs of `write` before it first waits.
Detached Settler::check(Watched& write) {
  const Route::Ptr alive = route_.shared_from_this();
  const Background::Task task(context_.background);
  Versions versions = std::move(write.versions);
  Subcall look(peek_at(write.key), write.directives);
  if (write.was_quick && versions.front()) {
    co_await look.ask(*replicas_.last(versions.size()).front());
    if (look.reply.ok() && look.reply.cas == versions.front()) {
      co_return;
    }
  }
  check_all(look, std::move(versions));
}

Detached Settler::check_all(const Call& look, Versions versions) {
  const Route::Ptr alive = route_.shared_from_this();
  const Background::Task task(context_.background);
  Subcalls calls(versions.size(), Subcall(look.request, look.directives));
  start_looks(calls, versions);
  for (Subcall& call : calls) {
    co_await call.finished();
  }
  if (take_looks(calls, versions)) {
    const bool written = co_await settle(calls, versions);
    if (written) {
      watch(calls.front(), std::move(versions));
    }
  }
}

/// True if it wrote to a follower, which may have overlapped another write in its turn.
Async<bool> Settler::settle(Subcalls& calls, Versions& versions) {
  const Replicas replicas = replicas_.last(calls.size());
  const std::size_t authority = first_with_version(versions);
  const auto after_authority = std::span(versions).subspan(authority + 1);
  if (std::ranges::none_of(after_authority, has_item)) {
    co_return false;
  }
  Wakeup steady(context_.background);
  co_await steady.wait(steady_period);

  const Versions before = versions;
  start_looks(calls, versions);
  for (Subcall& call : calls) {
    co_await call.finished();
  }
  take_looks(calls, versions);
  // Whoever has changed an item since then makes a check of its own, unless it was a repair.
  bool differs = false;
  for (std::size_t index = authority + 1; index < versions.size(); ++index) {
    differs = differs || (has_item(versions[index]) && versions[index] == before[index]);
  }
  if (!differs || !versions[authority] ||
      (has_item(before[authority]) && versions[authority] != before[authority])) {
    co_return false;
  }

  Subcall about(calls.front().request, calls.front().directives);
  about.directives.own = false;
  KeyLock lock(context_.locks, context_.scheduler, about.directives, KeyLock::Mode::exclusive);
  co_await lock.acquire();
  if (lags_.is_behind(replicas_.size() - replicas.size() + authority, about.request.key)) {
    co_return false;
  }
  Versions aligned(versions.size() - authority);
  const Followers::Outcome outcome =
      co_await followers_.align(replicas.subspan(authority), about, aligned);
  if (outcome != Followers::Outcome::done) {
    co_return false;
  }
  bool written = false;
  for (std::size_t index = authority + 1; index < versions.size(); ++index) {
    if (has_item(versions[index]) && !aligned[index - authority]) {
      replicas[index]->forget(about.request.key, Forget::missed_write);
    }
    written = written || aligned[index - authority] != versions[index];
  }
  std::ranges::copy(aligned, versions.begin() + static_cast<std::ptrdiff_t>(authority));
  context_.counters.add(Count::replicas_settled, written ? 1 : 0);
  co_return written;
}

}  // namespace keyway
