#include <doctest/doctest.h>

#include <random>
#include <string>
#include <vector>

#include "routing/core/async.hpp"
#include "routing/core/delayed_flushes.hpp"
#include "routing/core/key_lock.hpp"
#include "routing/core/token_bucket.hpp"
#include "routing/hot/hot_keys.hpp"

namespace keyway {
namespace {

using namespace std::chrono_literals;

constexpr Time start{1'800'000'000s};

TEST_CASE("a token bucket gives its burst, then its rate") {
  TokenBucket bucket(10, 3);
  const auto taken_at = [&](Time now) {
    int taken = 0;
    while (bucket.take(now)) {
      ++taken;
    }
    return taken;
  };
  CHECK(taken_at(start) == 3);
  CHECK(taken_at(start + 99ms) == 0);
  CHECK(taken_at(start + 200ms) == 2);
  CHECK(taken_at(start + 1h) == 3);
}

TEST_CASE("a delayed flush may come three seconds early or two late, whatever follows it") {
  DelayedFlushes flushes;
  CHECK(flushes.earliest(start) == Time::max());
  flushes.expect(start + 5s, start);
  flushes.expect(start + 100s, start);
  CHECK(flushes.earliest(start) == start + 2s);
  CHECK(flushes.earliest(start + 6999ms) == start + 2s);
  CHECK(flushes.earliest(start + 7s) == start + 97s);
  CHECK(flushes.earliest(start + 102s) == Time::max());
}

TEST_CASE("no delayed flush is forgotten, however many there are") {
  DelayedFlushes flushes;
  const auto due = [](int number) { return start + (1 + number * 37 % 1000) * 10s; };
  for (int number = 0; number < 1000; ++number) {
    flushes.expect(due(number), start);
  }
  for (int number = 0; number < 1000; ++number) {
    CHECK(flushes.earliest(due(number) + 1s) <= due(number) - 3s);
  }
}

/// Holders of one key's lock, which note when they get it and leave when told.
class Queue {
 public:
  struct Holder {
    void send(Call& call) { waiting = &call; }

    Call* waiting = nullptr;
  };

  Detached hold(char name, KeyLock::Mode mode, Holder& holder) {
    KeyLock lock(locks, scheduler, {.key = 7}, mode);
    const bool in_time = co_await lock.acquire();
    granted += in_time ? name : '-';
    Subcall work;
    co_await work.ask(holder);
  }

  /// Notes in capitals that another has done its job.
  Detached count(char name, std::uint64_t job, Holder& holder) {
    KeyLock lock(locks, scheduler, {.key = 7}, KeyLock::Mode::counting);
    co_await lock.acquire();
    Subcall work;
    co_await work.ask(holder);
    lock.enlist(job);
    const std::optional<std::size_t> result = co_await lock.turn();
    granted += result ? static_cast<char>(std::toupper(name)) : name;
    if (!result) {
      co_await work.ask(holder);
      lock.cover_enlisted();
      co_await work.ask(holder);
      lock.end_job(2);
    }
  }

  void release(Holder& holder) {
    holder.waiting->finish();
    for (const Scheduler::Work& work : std::exchange(posted_, {})) {
      work();
    }
  }

  Scheduler scheduler{start, [this](Scheduler::Work work) { posted_.push_back(std::move(work)); }};
  std::string granted;
  KeyLocks locks;

 private:
  std::vector<Scheduler::Work> posted_;
};

TEST_CASE("a key's lock goes in order of arrival, and shared holders overlap") {
  using enum KeyLock::Mode;
  Queue queue;
  std::array<Queue::Holder, 5> holders;
  queue.hold('a', shared, holders[0]);
  queue.hold('b', shared, holders[1]);
  queue.hold('c', exclusive, holders[2]);
  queue.hold('d', shared, holders[3]);
  queue.hold('e', exclusive, holders[4]);
  queue.release(holders[1]);
  CHECK(queue.granted == "ab");
  queue.release(holders[0]);
  CHECK(queue.granted == "abc");
  queue.release(holders[2]);
  CHECK(queue.granted == "abcd");
  queue.scheduler.advance(start + 3s);
  queue.release(holders[3]);
  CHECK(queue.granted == "abcd-");
  queue.release(holders[4]);
}

TEST_CASE("of those who have counted, one does the job for all that it has covered") {
  Queue queue;
  std::array<Queue::Holder, 5> holders;
  for (const char name : {'a', 'b', 'c', 'd', 'e'}) {
    queue.count(name, name == 'b' ? 2 : 1, holders.at(name - 'a'));
  }
  const auto step = [&](std::string_view names) {
    for (const char name : names) {
      queue.release(holders.at(name - 'a'));
    }
    return std::exchange(queue.granted, {});
  };
  CHECK(step("abc") == "ab");
  CHECK(step("ade").empty());
  CHECK(step("a") == "Cd");
  CHECK(step("bbdd") == "E");
}

TEST_CASE("a trailing write keeps repairs off, and holds up no write") {
  using enum KeyLock::Mode;
  Queue queue;
  const LockName name{.key = 7};
  std::optional<KeyLock> write(std::in_place, queue.locks, queue.scheduler, name, trailing);
  CHECK(write->try_acquire());
  CHECK_FALSE(KeyLock(queue.locks, queue.scheduler, name, exclusive).try_acquire());
  Queue::Holder holder;
  queue.hold('a', exclusive, holder);
  CHECK(queue.granted == "a");
  queue.release(holder);
  write.reset();
  CHECK(KeyLock(queue.locks, queue.scheduler, name, exclusive).try_acquire());
}

TEST_CASE("a key's locks of different kinds and places do not hold each other up") {
  using enum LockName::Kind;
  Queue queue;
  const auto lock = [&](const LockName& name) {
    return KeyLock(queue.locks, queue.scheduler, name, KeyLock::Mode::exclusive);
  };
  KeyLock east = lock({region, 7, 1});
  CHECK(east.try_acquire());
  CHECK_FALSE(lock({region, 7, 1}).try_acquire());
  CHECK(lock({region, 7, 2}).try_acquire());
  CHECK(lock({move, 7, 1}).try_acquire());
  CHECK(queue.locks.is_held(region, 7));
  CHECK_FALSE(queue.locks.is_held(key, 7));
  CHECK_FALSE(queue.locks.is_held(region, 7 + 256));
  east.release();
  CHECK_FALSE(queue.locks.is_held(region, 7));
}

TEST_CASE("hot keys stand out of a crowd of cold ones, and cool down") {
  HotKeys keys(100);
  HotKeys::Sampler sampler;
  std::mt19937 random(1);
  const Key hot("hot");
  const Key warm("warm");
  const Key tepid("tepid");
  std::size_t false_alarms = 0;
  Time now = start;
  for (int tick = 0; tick < 4000; ++tick, now += 1ms) {
    for (int cold = 0; cold < 50; ++cold) {
      false_alarms += keys.read(Key(std::to_string(random() % 50'000)), now, sampler) ? 1 : 0;
    }
    keys.read(hot, now, sampler);
    if (tick % 4 == 0) {
      keys.read(warm, now, sampler);
    }
    false_alarms += tick % 25 == 0 && keys.read(tepid, now, sampler) ? 1 : 0;
  }
  CHECK(false_alarms < 20);
  CHECK(keys.read(hot, now, sampler));
  CHECK(keys.read(warm, now, sampler));
  CHECK_FALSE(keys.read(hot, now + 5s, sampler));
}

}  // namespace
}  // namespace keyway
