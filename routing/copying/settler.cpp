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

bool has_item(const std::optional<std::uint64_t>& version) {
  return version.value_or(0) != 0;
}

bool is_known(const std::optional<std::uint64_t>& version) {
  return version.has_value();
}

}  // namespace

void Settler::watch(const Call& write, Versions versions, bool was_quick) {
  if (!replicas_.repairer.is_shared() || std::ranges::count_if(versions, is_known) < 2) {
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

void Settler::watch(const Call& write, std::size_t authority, std::size_t first,
                    const Versions& some) {
  Versions versions(replicas_.size() - authority);
  versions.front() = some.front();
  std::ranges::copy(std::span(some).subspan(1),
                    std::span(versions).subspan(first - authority).begin());
  watch(write, std::move(versions));
}

Detached Settler::run() {
  const Background::Task task = replicas_.route.background_task();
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

/// Replaces the versions by those that it finds. True if some had changed and some had not. It
/// leaves out the replicas that have no version.
Async<bool> Settler::look_at_all(Subcalls& calls, Versions& versions) const {
  const Replicas replicas = replicas_.all.last(calls.size());
  for (std::size_t index = 0; index < calls.size(); ++index) {
    if (versions[index]) {
      calls[index].start(*replicas[index]);
    }
  }
  bool kept = false;
  bool changed = false;
  std::vector<Route*> unseen;
  for (std::size_t index = 0; index < calls.size(); ++index) {
    co_await calls[index].finished();
    const Reply& reply = calls[index].reply;
    if (versions[index] && reply.stale) {
      kept = changed =
          true;  // Whoever has marked it so has hidden its version, and checks nothing.
    } else if (versions[index] && took_effect(reply)) {
      (std::exchange(versions[index], reply.cas) == reply.cas ? kept : changed) = true;
    } else if (std::exchange(versions[index], {})) {
      unseen.push_back(replicas[index].get());
    }
  }
  // Which of two overlapping writes won there cannot be told.
  for (Route* replica : changed ? unseen : std::vector<Route*>{}) {
    replica->forget(calls.front().request.key, Forget::missed_write);
  }
  co_return kept&& changed;
}

/// It takes what it needs of `write` before it first waits.
Detached Settler::check(Watched& write) {
  const Background::Task task = replicas_.route.background_task();
  Versions versions = std::move(write.versions);
  Subcall look(peek_at(write.key), write.directives);
  if (write.was_quick && versions.front()) {
    co_await look.ask(*replicas_.all.last(versions.size()).front());
    if (look.reply.ok() && look.reply.cas == versions.front()) {
      co_return;
    }
  }
  check_all(look, std::move(versions));
}

Detached Settler::check_all(const Call& look, Versions versions) {
  const Background::Task task = replicas_.route.background_task();
  Subcalls calls(versions.size(), Subcall(look.request, look.directives));
  const bool may_differ = co_await look_at_all(calls, versions);
  if (may_differ) {
    const bool written = co_await settle(calls, versions);
    if (written) {
      watch(calls.front(), std::move(versions));
    }
  }
}

/// True if it wrote to a follower, which may have overlapped another write in its turn.
Async<bool> Settler::settle(Subcalls& calls, Versions& versions) {
  const Replicas replicas = replicas_.all.last(calls.size());
  const std::size_t authority = std::ranges::find_if(versions, is_known) - versions.begin();
  const auto after_authority = std::span(versions).subspan(authority + 1);
  if (std::ranges::none_of(after_authority, has_item)) {
    co_return false;
  }
  Wakeup steady(context_.background);
  co_await steady.wait(steady_period);

  const Versions before = versions;
  co_await look_at_all(calls, versions);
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
  KeyLock lock(context_, about, KeyLock::Mode::exclusive);
  co_await lock.acquire();
  if (replicas_.is_behind(replicas_.size() - replicas.size() + authority, about.request.key)) {
    co_return false;
  }
  Versions aligned(versions.size() - authority);
  const Followers::Outcome outcome =
      co_await replicas_.followers.align(replicas.subspan(authority), about, aligned);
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
