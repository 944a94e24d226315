#include "routing/hot/worker_copies.hpp"

#include <doctest/doctest.h>

#include <string>

#include "common/buffer/transit.hpp"

namespace keyway {
namespace {

using namespace std::chrono_literals;

Key key_of(int number) {
  return Key(std::to_string(number));
}

struct Held {
  Held() { clock.start(); }

  /// The value starts with the key.
  void offer(int number, std::size_t padding = 0) {
    const Key key = key_of(number);
    copies.offer(key,
                 {.facts = {.valid_until = now + 1s, .stamp = clock.stamp(key)},
                  .value = Blob(std::string(key.view()).append(padding, ' '))},
                 clock, now);
  }

  int count(int first, int last) const {
    int found = 0;
    for (int number = first; number < last; ++number) {
      const HotCopy* copy = copies.find(key_of(number));
      found += copy != nullptr && copy->counts(clock, now) ? 1 : 0;
    }
    return found;
  }

  WriteClock clock;
  Time now{1'700'000'000s};
  WorkerCopies copies;
};

TEST_CASE_FIXTURE(Held, "worker copies: keys that share an entry never get each other's value") {
  constexpr int keys = 20'000;
  for (int number = 0; number < keys; ++number) {
    offer(number);
  }
  int wrong = 0;
  for (int number = 0; number < keys; ++number) {
    const HotCopy* copy = copies.find(key_of(number));
    wrong += copy != nullptr && copy->value.view() != key_of(number).view() ? 1 : 0;
  }
  CHECK(wrong == 0);
  CHECK(count(0, 1) == 1);
  CHECK(count(0, keys) > 1000);
}

TEST_CASE_FIXTURE(Held,
                  "worker copies: a write or the time ends one, and the next takes its place") {
  offer(0);
  clock.tick(key_of(0));
  CHECK(count(0, 1) == 0);
  offer(0);
  CHECK(count(0, 1) == 1);
  now += 1s;
  CHECK(count(0, 1) == 0);
}

TEST_CASE_FIXTURE(Held, "worker copies: memory is bounded, outside the budget, and used again") {
  const std::size_t before = transit::in_use();
  for (int number = 0; number < 1000; ++number) {
    offer(number, 10'000);
  }
  CHECK(count(0, 1000) > 10);
  CHECK(count(0, 1000) < 60);
  CHECK(transit::in_use() < before + 1000);  // Only the headers of the blocks count.
  now += 2s;
  offer(1000, 10'000);
  CHECK(count(1000, 1001) == 1);
}

}  // namespace
}  // namespace keyway
