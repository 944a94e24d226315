#include "routing/placement/placement.hpp"

#include <doctest/doctest.h>

#include <algorithm>
#include <array>
#include <set>
#include <string>

namespace keyway {
namespace {

/// Weights run from 1 to `weights`, and round again.
config::Pool pool_of(std::size_t size, std::size_t weights = 1) {
  config::Pool pool;
  for (std::size_t index = 0; index < size; ++index) {
    pool.servers.push_back({.name = "cache-" + std::to_string(index) + ":11211",
                            .weight = static_cast<std::uint32_t>(1 + (index % weights))});
  }
  return pool;
}

Key key_number(std::size_t number) {
  return Key("key:" + std::to_string(number));
}

struct Golden {
  std::size_t servers;
  std::size_t weights;
  std::array<std::size_t, 6> first_owners;
  /// Of the owner and first stand-in of 2,000 keys.
  std::uint64_t digest;
};

// Worked out from the definition in docs/placement.md, with exact arithmetic. A change here
// would empty every user's cache.
constexpr auto goldens = std::to_array<Golden>({
    {2, 1, {1, 1, 1, 0, 0, 0}, 0x550dca7ae518165c},
    {3, 1, {1, 1, 1, 2, 0, 2}, 0x1e6a264c1c926aba},
    {12, 1, {10, 9, 1, 2, 0, 8}, 0x0de79b179568fdd9},
    {13, 1, {10, 9, 1, 2, 0, 8}, 0x45cbb3d16b75f0e6},
    {64, 1, {58, 46, 51, 36, 49, 8}, 0x2b4eae785a53e4b2},
    {65, 1, {58, 46, 51, 36, 49, 8}, 0x68dd615a47ca8320},
    {1000, 1, {82, 180, 51, 938, 419, 106}, 0xd592ccd1471634f2},
    {5, 5, {4, 4, 1, 2, 0, 3}, 0x348b26ef8754d1c1},
    {100, 3, {82, 46, 51, 96, 49, 8}, 0x0fadf2bbcbf79cf9},
    {300, 300, {82, 180, 220, 260, 242, 106}, 0x1a8df42a9eca2a76},
});

TEST_CASE("rendezvous places keys as it always has") {
  for (const Golden& golden : goldens) {
    CAPTURE(golden.servers);
    const Placement placement(pool_of(golden.servers, golden.weights));
    std::string places;
    for (std::size_t number = 0; number < 2000; ++number) {
      const std::array owner{placement.owner(key_number(number))};
      const std::size_t stand_in = placement.stand_in(key_number(number), owner).value();
      places += std::to_string(owner[0]) + "," + std::to_string(stand_in) + ";";
      if (number < golden.first_owners.size()) {
        CHECK(owner[0] == golden.first_owners[number]);
      }
    }
    CHECK(hash_bytes(places) == golden.digest);
  }
}

TEST_CASE("each server's share is within 5% of what its weight says") {
  constexpr std::size_t keys = 200'000;
  config::Pool lopsided = pool_of(2);
  lopsided.servers[0].weight = 1'000'000;
  lopsided.servers[1].weight = 50'000;
  for (const config::Pool& pool : {pool_of(1), pool_of(20), pool_of(6, 4), lopsided}) {
    const Placement placement(pool);
    std::vector<double> counts(pool.servers.size());
    for (std::size_t number = 0; number < keys; ++number) {
      ++counts.at(placement.owner(key_number(number)));
    }
    double total_weight = 0;
    for (const config::Server& server : pool.servers) {
      total_weight += server.weight;
    }
    for (std::size_t index = 0; index < counts.size(); ++index) {
      const double ratio = counts[index] / (keys * pool.servers[index].weight / total_weight);
      CHECK(ratio > 0.95);
      CHECK(ratio < 1.05);
    }
  }
}

TEST_CASE("without a server, only its keys move, to their stand-ins, whatever the list's order") {
  for (const config::Pool& pool : {pool_of(3), pool_of(13), pool_of(65), pool_of(40, 3)}) {
    config::Pool smaller = pool;
    smaller.servers.erase(smaller.servers.begin());
    std::ranges::reverse(smaller.servers);
    const Placement before(pool);
    const Placement after(smaller);
    constexpr std::array<std::size_t, 1> removed{0};
    std::size_t misplaced = 0;
    std::set<std::size_t> heirs;
    for (std::size_t number = 0; number < 50'000; ++number) {
      const Key key = key_number(number);
      std::size_t expected = before.owner(key);
      if (expected == 0) {
        expected = before.stand_in(key, removed).value();
        heirs.insert(expected);
      }
      misplaced += pool.servers[expected] == smaller.servers[after.owner(key)] ? 0 : 1;
    }
    CHECK(misplaced == 0);
    CHECK(heirs.size() == smaller.servers.size());
  }
}

TEST_CASE("stand-ins name each server once, and then none") {
  const Placement placement(pool_of(30, 2));
  const Key key("key");
  std::vector<std::size_t> passed{placement.owner(key)};
  for (int step = 1; step < 30; ++step) {
    passed.push_back(placement.stand_in(key, passed).value());
  }
  CHECK(std::set(passed.begin(), passed.end()).size() == 30);
  CHECK_FALSE(placement.stand_in(key, passed).has_value());
}

TEST_CASE("hash_tag and hash_stop choose the part that is hashed") {
  struct Row {
    const char* tag;
    const char* stop;
    const char* key;
    const char* part;
  };
  const Placement plain(pool_of(1000));
  for (const Row& row : std::to_array<Row>({
           {"{}", "", "user:{42}:name", "42"},
           {"{}", "", "}a{b{c}d}", "b{c"},
           {"{}", "", "a{}b{c}", "a{}b{c}"},
           {"{}", "", "a{b", "a{b"},
           {"{}", "", "a}b", "a}b"},
           {"$$", "", "a$b$c", "b"},
           {"", "|#|", "a|#|b|#|c", "a"},
           {"", "|#|", "a|#b", "a|#b"},
           {"", "|#|", "|#|b", ""},
           {"{}", "|#|", "a|#|{b}", "a"},
           {"{}", "|#|", "a{b}|#|c", "b"},
       })) {
    INFO(std::string(row.key));
    config::Pool pool = pool_of(1000);
    pool.hash_tag = row.tag;
    pool.hash_stop = row.stop;
    const Placement placement(pool);
    const std::array owner{plain.owner(Key(row.part))};
    CHECK(placement.owner(Key(row.key)) == owner[0]);
    CHECK(placement.stand_in(Key(row.key), owner) == plain.stand_in(Key(row.part), owner));
  }
}

}  // namespace
}  // namespace keyway
