#include "routing/copying/mark_guard.hpp"

#include "common/log.hpp"

namespace keyway {
namespace {

/// By then no process uses a server whose log has not been replayed.
constexpr std::chrono::seconds replay_time{1};
constexpr std::size_t most_guarded = 65536;

}  // namespace

void MarkGuard::guard(const Call& write, std::size_t marked, std::size_t missing) {
  if (guarded_.size() >= most_guarded) {
    context_.counters.add(Count::checks_skipped);
    log::warning("too many marks are waiting to be checked: an evicted one may go unnoticed");
    return;
  }
  Directives directives = own(write, MarkRead::after);
  directives.holds_lock = false;
  directives.unawaited = true;
  guarded_.push_back({context_.scheduler.now() + replay_time, directives, write.reply.cas,
                      &replicas_[marked], &replicas_[missing],
                      std::string(write.request.key.view())});
  if (!running_) {
    run();
  }
}

Detached MarkGuard::run() {
  const Background::Task task = replicas_.route.background_task();
  running_ = true;
  while (!guarded_.empty() && !context_.background.stopped()) {
    co_await wakeup_.wait(guarded_.front().due - context_.scheduler.now());
    for (; !guarded_.empty() && guarded_.front().due <= context_.scheduler.now();
         guarded_.pop_front()) {
      check(std::move(guarded_.front()));
    }
  }
  guarded_.clear();
  running_ = false;
}

Detached MarkGuard::check(Guarded write) {
  const Background::Task task = replicas_.route.background_task();
  Subcall look(peek_at(Key(write.key)), write.directives);
  // Nobody has objected to its loss, so nobody has been using it.
  if (write.missing->absence(look.request.key).is_agreed) {
    co_return;
  }
  co_await look.ask(*write.marked);
  if (look.reply.ok() && look.reply.cas != write.version && !look.reply.mark.fresh) {
    write.marked->forget(look.request.key, Forget::missed_write);
  }
}

}  // namespace keyway
