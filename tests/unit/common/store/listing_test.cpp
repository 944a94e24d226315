#include <doctest/doctest.h>

#include <algorithm>
#include <map>
#include <random>

#include "tests/unit/common/store/test_store.hpp"

namespace keyway::store_test {
namespace {

/// How often each key is listed. `between` runs after each step.
std::map<std::string, int> times_listed(TestStore& store, const auto& between) {
  std::map<std::string, int> times;
  for (std::optional cursor = Store::Cursor{}; cursor; between()) {
    std::vector<ListedItem> items;
    cursor = store.list(*cursor, 20, items, store.now());
    REQUIRE(items.size() < 40);
    for (const ListedItem& item : items) {
      ++times[std::string(item.key.view())];
    }
  }
  return times;
}

TEST_CASE("a listing has each lasting item once, however the index grows and shrinks") {
  constexpr std::size_t lasting = 700;
  TestStore store({.memory_bytes = 4 * mib});
  for (std::size_t number = 0; number < lasting; ++number) {
    REQUIRE(store.set(key_of('l', number), "v") == Status::ok);
  }
  std::mt19937 random(1);  // NOLINT(*-msc32-c,*-msc51-cpp): the test is repeatable
  std::size_t passing = 0;
  const auto times = times_listed(store, [&] {
    const std::size_t wanted = random() % 2 == 0 ? random() % 300 : random() % 5000;
    while (passing < wanted) {
      store.set(key_of('p', passing++), "v");
    }
    while (passing > wanted) {
      store.run(request_for(Command::remove, key_of('p', --passing)));
    }
  });
  CHECK(std::ranges::all_of(times, [](const auto& each) { return each.second == 1; }));
  CHECK(std::ranges::count_if(times, [](const auto& each) { return each.first[0] == 'l'; }) ==
        lasting);
}

TEST_CASE("a listing has no item that a read would miss") {
  TestStore store({});
  store.set("flushed", "v");
  store.run({.command = Command::flush_all});
  store.set("expired", "v", 5);
  store.set("held", "v");
  store.run({.command = Command::remove, .hold = Expiry{100}, .key = Key("held")});
  store.set("live", "v", 6);
  store.wait(5);
  CHECK(times_listed(store, [] {}) == std::map<std::string, int>{{"live", 1}});
}

}  // namespace
}  // namespace keyway::store_test
