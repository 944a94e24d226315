#include <doctest/doctest.h>

#include <atomic>
#include <functional>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "tests/unit/common/store/test_store.hpp"

namespace keyway::store_test {
namespace {

constexpr std::size_t thread_count = 6;

/// Runs `rounds` on each of several threads, and returns how many of them said that all was well.
std::size_t in_parallel(std::size_t rounds,
                        const std::function<bool(std::size_t, std::mt19937_64&)>& round) {
  std::atomic<std::size_t> passed = 0;
  {
    std::vector<std::jthread> threads;
    threads.reserve(thread_count);
    for (std::size_t thread = 0; thread < thread_count; ++thread) {
      threads.emplace_back([&, thread] {
        std::mt19937_64 random(thread);
        std::size_t count = 0;
        for (std::size_t number = 0; number < rounds; ++number) {
          count += round(thread, random) ? 1 : 0;
        }
        passed += count;  // Only now, as it would order the threads and so hide a race.
      });
    }
  }
  return passed;
}

/// A value that can be told from its key and size, so that a torn or misplaced one shows.
std::string value_of(const std::string& key, std::size_t size) {
  return key + std::string(size, static_cast<char>(size)) + key;
}

TEST_SUITE("concurrent") {
  TEST_CASE("store: no increment, append or compare-and-store is lost") {
    constexpr std::size_t rounds = 1500;
    TestStore store({.memory_bytes = 4 * mib});
    store.set("count", "0");
    store.set("list", "");
    store.set("swapped", "0");
    const std::size_t passed = in_parallel(rounds, [&](std::size_t, std::mt19937_64&) {
      Request increment = request_for(Command::incr, "count");
      increment.delta = 1;
      Request append = request_for(Command::append, "list", "x");
      append.mode = StoreMode::append;
      Status status = Status::exists;
      while (status == Status::exists) {
        const Reply seen = store.get("swapped");
        const std::string next = std::to_string(std::stoi(std::string(seen.value.view())) + 1);
        Request swap = request_for(Command::cas, "swapped", next);
        swap.cas = seen.cas;
        status = store.run(swap).status;
      }
      return status == Status::ok && store.run(increment).ok() && store.run(append).ok();
    });
    CHECK(passed == thread_count * rounds);
    CHECK((store.get("count").value.view() == std::to_string(passed)));
    CHECK((store.get("swapped").value.view() == std::to_string(passed)));
    CHECK(store.get("list").size == passed);
  }

  TEST_CASE("store: values stay whole under eviction, expiry and flushes") {
    constexpr std::size_t rounds = 8000;
    TestStore store({.memory_bytes = 8 * mib});
    std::vector<Time> clocks(thread_count, start);
    const std::size_t passed = in_parallel(rounds, [&](std::size_t thread, auto& random) {
      const Time now = clocks[thread] += std::chrono::milliseconds{2};
      const std::string key = key_of('a', random() % 8000);
      Reply reply;
      if (random() % 500 == 0) {
        store.maintain(now);
        return store.stats(now).bytes <= 10 * mib;
      }
      if (random() % 2 == 0) {
        store.execute(request_for(Command::get, key), reply, now);
        return !reply.ok() || reply.value.view() == value_of(key, reply.size - 2 * key.size());
      }
      const std::size_t size = random() % (random() % 100 == 0 ? 900 * kib : 2 * kib);
      const Command command = random() % 8000 == 0 ? Command::flush_all : Command::set;
      Request request = request_for(command, key, value_of(key, size));
      request.expiry = Expiry{random() % 4 == 0 ? 2 : 0};
      store.execute(request, reply, now);
      return reply.ok();
    });
    CHECK(passed == thread_count * rounds);
    CHECK(store.counts().evictions > 0);

    store.run(request_for(Command::flush_all, ""));
    store.settle();
    CHECK(store.counts().total_malloced == store.counts().hash_bytes);
  }

  TEST_CASE("store: a thread reads its own writes while others make it compact") {
    constexpr std::size_t rounds = 5000;
    TestStore store({.memory_bytes = 4 * mib, .evict = false});
    const std::size_t passed = in_parallel(rounds, [&](std::size_t thread, auto& random) {
      const std::string key = key_of(static_cast<char>('a' + thread), random() % 500);
      const std::string value = value_of(key, random() % 2000);
      return store.set(key, value) == Status::ok && store.get(key).value.view() == value;
    });
    CHECK(passed == thread_count * rounds);
  }

  TEST_CASE("store: a lent value stays whole while other threads overwrite and evict it") {
    constexpr std::size_t rounds = 1000;
    constexpr std::size_t size = 40 * kib;
    TestStore store({.memory_bytes = 8 * mib});
    std::atomic<std::size_t> lent = 0;
    const std::size_t passed = in_parallel(rounds, [&](std::size_t, auto& random) {
      const std::string key = key_of('a', random() % 4);
      const Reply reply = store.run(request_for(Command::get, key), Values::lent);
      lent.fetch_add(reply.value.is_borrowed() ? 1 : 0, std::memory_order_relaxed);
      store.set(key, std::string(size, static_cast<char>(random())));
      store.set(key_of('b', random()), std::string(size, 'b'));
      const std::string value = sent_bytes(reply.value);
      return !reply.ok() || value == std::string(size, value.front());
    });
    CHECK(passed == thread_count * rounds);
    CHECK(lent > rounds);
    CHECK(store.counts().evictions > 0);
  }

  TEST_CASE("store: values of half the store are written side by side") {
    constexpr std::size_t rounds = 10;
    TestStore store({.memory_bytes = 4 * mib, .max_value_bytes = 4 * mib});
    const std::string value(2 * mib + 100 * kib, 'x');
    const std::size_t passed = in_parallel(rounds, [&](std::size_t, auto& random) {
      return store.set(key_of('a', random() % 100), value) == Status::ok;
    });
    CHECK(passed == thread_count * rounds);
  }
}

}  // namespace
}  // namespace keyway::store_test
