// How memory is used and given back, as counts.

#include <doctest/doctest.h>

#include <algorithm>
#include <set>
#include <string>

#include "common/store/key_hasher.hpp"
#include "tests/unit/common/store/test_store.hpp"

namespace keyway::store_test {
namespace {

constexpr std::size_t memory_limit = 4 * mib;

/// The keys of one group, numbered from zero, with values of one size.
struct Group {
  char name;
  std::size_t count;
  std::size_t value_size;
  std::int64_t expiry = 0;
};

void write(TestStore& store, const Group& group) {
  Request request = request_for(Command::set, "", std::string(group.value_size, group.name));
  request.expiry = Expiry{group.expiry};
  std::size_t stored = 0;
  for (std::size_t number = 0; number < group.count; ++number) {
    request.key.assign(key_of(group.name, number));
    stored += store.run(request).ok() ? 1 : 0;
  }
  REQUIRE(stored == group.count);
}

/// Returns the number of hits.
std::size_t read(TestStore& store, const Group& group) {
  const std::string value(group.value_size, group.name);
  std::size_t hits = 0;
  for (std::size_t number = 0; number < group.count; ++number) {
    hits += store.get(key_of(group.name, number)).value.view() == value ? 1 : 0;
  }
  return hits;
}

TEST_CASE("store: takes no pages until it is written to") {
  TestStore store({.memory_bytes = 1024 * mib});
  CHECK_FALSE(store.get("k").ok());
  CHECK(store.settle() == 1);
  CHECK(store.counts().total_malloced == 0);
}

TEST_CASE("store: an item costs at most 31 bytes beyond its key and value") {
  for (const std::size_t size : {32, 100}) {
    TestStore store({.memory_bytes = memory_limit});
    write(store, {'a', 70'000, size});
    CHECK(store.counts().evictions == 70'000 - store.counts().curr_items);
    CHECK(store.counts().curr_items >= memory_limit / (20 + size + 31));
    CHECK(store.counts().total_malloced <= memory_limit);
  }
}

TEST_CASE("store: memory moves between sizes, the index's too") {
  TestStore store({.memory_bytes = memory_limit});
  for (const Group& group : {Group{'a', 100'000, 8}, Group{'b', 100, 100 * kib},
                             Group{'c', 3000, 4100}, Group{'d', 10'000, 1000}}) {
    write(store, group);
    CHECK(store.counts().bytes >= memory_limit * 8 / 10);
    if (group.name != 'a') {
      CHECK(store.counts().hash_bytes <= memory_limit / 100);
      CHECK(store.counts().curr_items <= memory_limit / group.value_size + 1000);
    }
  }
}

TEST_CASE("store: a value may take nearly the whole store") {
  TestStore store({.memory_bytes = 8 * mib, .max_value_bytes = 1024 * mib});
  write(store, {'a', 10'000, 1000});
  read(store, {'a', 10'000, 1000});
  for (const Group& group : {Group{'b', 1, mib}, Group{'c', 1, 7 * mib + 900 * kib}}) {
    write(store, group);
    CHECK(read(store, group) == 1);
  }
  write(store, {'d', 20, mib});
  CHECK(read(store, {'d', 20, mib}) == 7);
}

TEST_CASE("store: a value that can never fit evicts only the one it was to replace") {
  TestStore store({.memory_bytes = mib});
  write(store, {'a', 100, 1000});
  CHECK(store.set(key_of('a', 0), std::string(mib, 'x')) == Status::out_of_memory);
  CHECK(read(store, {'a', 100, 1000}) == 99);
}

TEST_CASE("store: expired items go unread, a bounded number at a time") {
  TestStore store({.memory_bytes = memory_limit});
  write(store, {'a', 30'000, 32, 10});
  write(store, {'b', 1000, 32, 11});
  store.wait(9);
  store.settle();
  CHECK(store.counts().reclaimed == 0);
  store.wait(1);
  CHECK(store.settle() > 5);
  CHECK(store.counts().curr_items == 1000);
  store.wait(9);
  store.settle();
  CHECK(store.counts().reclaimed == 31'000);
  CHECK(store.counts().total_malloced == store.counts().hash_bytes);
}

TEST_CASE("store: expired items go before live ones, even among them") {
  TestStore store({.memory_bytes = memory_limit});
  const std::string value(200, 'a');
  for (std::size_t number = 0; number < 16'000; ++number) {
    store.set(key_of('a', number), value, number % 4 == 0 ? 5 : 0);
  }
  store.wait(5);
  write(store, {'b', 4000, 200});
  CHECK(store.counts().evictions == 0);
  CHECK(read(store, {'a', 16'000, 200}) == 12'000);
}

TEST_CASE("store: a flush frees nothing itself, yet its memory is there for the next write") {
  TestStore store({.memory_bytes = memory_limit});
  write(store, {'a', 16'000, 200});
  store.run(request_for(Command::flush_all, ""));
  CHECK(store.counts().reclaimed == 0);
  write(store, {'b', 16'000, 200});
  CHECK(store.counts().evictions == 0);
  CHECK(store.counts().curr_items == 16'000);
}

TEST_CASE("store: overwriting evicts nothing while the items fill 85% of memory") {
  TestStore store({.memory_bytes = memory_limit});
  constexpr std::size_t keys = memory_limit * 85 / 100 / 1050;
  write(store, {'a', keys, 1000});
  const std::string value(1020, 'a');
  for (std::size_t step = 0; step < 8 * keys; ++step) {
    const std::size_t number = (step * 0x9e3779b97f4a7c15 >> 40) % keys;
    store.set(key_of('a', number), std::string_view(value).substr(step % 41));
  }
  CHECK(store.counts().evictions == 0);
  CHECK(store.counts().curr_items == keys);
}

TEST_CASE("store: items in use survive a scan, but not for ever") {
  TestStore store({.memory_bytes = memory_limit});
  const Group popular{'a', 2000, 1000};
  write(store, popular);
  read(store, popular);
  write(store, {'b', 12'000, 1000});
  CHECK(read(store, popular) == popular.count);
  write(store, {'c', 48'000, 1000});
  CHECK(read(store, popular) < popular.count / 20);
}

TEST_CASE("store: a key that returns soon after its eviction is kept") {
  TestStore store({.memory_bytes = memory_limit});
  const Group returning{'a', 200, 1000};
  write(store, returning);
  write(store, {'b', 4000, 1000});
  REQUIRE(read(store, returning) == 0);
  write(store, returning);
  write(store, {'c', 8000, 1000});
  CHECK(read(store, returning) > returning.count * 8 / 10);
}

TEST_CASE("store: one write does not go round a store in which everything is in use") {
  TestStore store({.memory_bytes = 5 * mib});
  const Group group{'a', 105'000, 1};
  write(store, group);
  REQUIRE(read(store, group) + read(store, group) == 2 * group.count);
  for (std::size_t number = 0; store.counts().evictions == 0; ++number) {
    store.set(key_of('b', number), "b");
    store.get(key_of('b', number));
    store.get(key_of('b', number));
  }
  // Two rounds would have used up every item's credit, and the oldest would have gone first.
  CHECK(read(store, {'a', 1000, 1}) == 1000);
  CHECK(store.counts().evictions < 1000);
}

TEST_CASE("store: without eviction, a full store refuses until something is deleted") {
  TestStore store({.memory_bytes = mib, .evict = false});
  const std::string value(200, 'a');
  std::size_t stored = 0;
  while (store.set(key_of('a', stored), value) == Status::ok) {
    ++stored;
  }
  CHECK(stored >= mib / (220 + 35));
  CHECK(store.counts().outofmemory == 1);
  CHECK(store.set(key_of('a', 0), value) == Status::ok);

  for (std::size_t number = 0; number < 100; ++number) {
    store.run(request_for(Command::remove, key_of('a', number * 40)));
  }
  write(store, {'b', 40, 200});
  CHECK(read(store, {'a', stored, 200}) == stored - 100);
}

TEST_CASE("store: keys that collide in their public hash spread out") {
  const store::KeyHasher hasher(std::nullopt);
  std::set<store::Hash> buckets;
  for (std::size_t number = 0, found = 0; found < 100; ++number) {
    if (const std::string key = key_of('a', number); hash_bytes(key) % 256 == 0) {
      buckets.insert(hasher(key) % 256);
      ++found;
    }
  }
  CHECK(buckets.size() > 50);
  CHECK(hasher("k") != store::KeyHasher(std::nullopt)("k"));
}

}  // namespace
}  // namespace keyway::store_test
