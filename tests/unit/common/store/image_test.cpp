#include "common/store/image.hpp"

#include <doctest/doctest.h>

#include <set>

#include "tests/unit/common/store/test_store.hpp"

namespace keyway::store_test {
namespace {

using namespace std::chrono_literals;

std::string image_of(const TestStore& store, std::chrono::seconds skew = 0s) {
  std::string bytes;
  image::write(store, start - 1h, {store.now(), skew},
               [&](std::string_view more) { bytes += more; });
  return bytes;
}

image::Reading load_image(std::string_view bytes, TestStore& store) {
  const auto source = [&bytes](std::span<char> out) {
    bytes.remove_prefix(bytes.copy(out.data(), out.size()));
    return true;
  };
  return image::read(bytes.size(), source, store, {store.now()});
}

struct Stores {
  TestStore before{{.memory_bytes = 8 * mib}};
  /// It has another number of shards.
  TestStore after{{.memory_bytes = 32 * mib}};
};

TEST_CASE_FIXTURE(Stores, "an image keeps values, flags, CAS and the time that is left") {
  Request flagged = request_for(Command::set, "flagged", std::string(300 * kib, 'v'));
  flagged.flags = 77;
  flagged.expiry = Expiry{100};
  Request chosen = request_for(Command::meta_set, "chosen", "c");
  chosen.new_cas = ~std::uint64_t{0};
  const std::uint64_t cas = before.run(flagged).cas;
  before.run(chosen);
  before.set("brief", "b", 10);
  before.wait(5);
  after.wait(30);

  const image::Reading reading = load_image(image_of(before), after);
  CHECK(reading.error.empty());
  CHECK(reading.items == 2);
  CHECK(reading.began == start - 1h);
  const Reply item = after.get("flagged");
  CHECK(item.value.view() == flagged.value.view());
  CHECK(item.flags == 77);
  CHECK(item.cas == cas);
  CHECK(item.ttl == 70s);
  CHECK(item.last_access == 30s);
  CHECK(after.get("chosen").cas == chosen.new_cas);
  CHECK(after.get("brief").status == Status::not_found);
}

TEST_CASE_FIXTURE(Stores, "an image keeps stale marks, taken tokens and holds") {
  before.set("stale", "s");
  before.set("held", "h");
  Request invalidate = request_for(Command::meta_delete, "stale");
  invalidate.invalidate = true;
  before.run(invalidate);
  REQUIRE(before.run(request_for(Command::meta_get, "stale")).won);
  Request hold = request_for(Command::remove, "held");
  hold.hold = Expiry{60};
  before.run(hold);

  load_image(image_of(before), after);
  const Reply stale = after.run(request_for(Command::meta_get, "stale"));
  CHECK((stale.stale && stale.token_taken && !stale.won));
  Request add = request_for(Command::add, "held", "x");
  add.mode = StoreMode::add;
  CHECK(after.run(add).status == Status::not_stored);
  CHECK(after.counts().curr_items == 1);
}

TEST_CASE_FIXTURE(Stores, "no CAS is given twice across an image, not even a deleted item's") {
  std::set<std::uint64_t> tokens;
  for (std::size_t number = 0; number < 500; ++number) {
    tokens.insert(before.run(request_for(Command::set, key_of('a', number), "v")).cas);
    before.run(request_for(Command::remove, key_of('a', number + number % 2)));
  }
  load_image(image_of(before), after);
  for (std::size_t number = 0; number < 500; ++number) {
    tokens.insert(after.run(request_for(Command::set, key_of('a', number), "w")).cas);
  }
  CHECK(tokens.size() == 1000);
  after.run(request_for(Command::flush_all, ""));
  CHECK(after.get(key_of('a', 1)).status == Status::not_found);
}

TEST_CASE_FIXTURE(Stores, "a flush that was to come still comes") {
  before.set("key", "v");
  Request flush = request_for(Command::flush_all, "");
  flush.expiry = Expiry{20};
  before.run(flush);
  load_image(image_of(before), after);
  CHECK(after.get("key").ok());
  after.wait(20);
  CHECK(after.get("key").status == Status::not_found);
}

TEST_CASE_FIXTURE(Stores, "an image goes by the system's clock, and not once that is set back") {
  before.set("key", "v", 100);
  CHECK(load_image(image_of(before, 50s), after).error.starts_with("the clock has been set back"));
  after.wait(60);
  CHECK(load_image(image_of(before, 50s), after).items == 1);
  CHECK(after.get("key").ttl == 90s);
}

TEST_CASE("a full store's image fits a store of the same size") {
  TestStore before({.memory_bytes = 4 * mib});
  TestStore after({.memory_bytes = 4 * mib});
  for (std::size_t number = 0; before.counts().evictions < 2000; number += 100) {
    for (std::size_t each = number; each < number + 100; ++each) {
      before.set(key_of('a', each), std::string(100, 'v'));
    }
  }
  load_image(image_of(before), after);
  CHECK(after.counts().curr_items >= before.counts().curr_items * 99 / 100);
}

TEST_CASE("any byte that is changed, missing or added leaves the store empty") {
  TestStore before({.memory_bytes = mib});
  before.set("one", "1");
  before.set("two", "22");
  const std::string whole = image_of(before);
  for (std::size_t at = 0; at < whole.size(); ++at) {
    std::string changed = whole;
    changed[at] ^= 4;
    for (const std::string& damaged : {changed, whole.substr(0, at), whole + whole[at]}) {
      TestStore after({.memory_bytes = mib});
      CHECK_FALSE(load_image(damaged, after).error.empty());
      CHECK(after.counts().curr_items == 0);
      CHECK(after.get("one").status == Status::not_found);
    }
  }
}

TEST_CASE("format 1 of an image can be read for ever") {
  // The header; the block with the times and the highest CAS; one with an item; the last.
  std::string digits =
      "20000000 a5d4bc106095ad3a "
      "00d2496b00000000 f0c3496b00000000 0000000000000000 3200000000000000 "
      "22000000 3da2bb6265b078e5 "
      "03 01 05000000 07000000 64d2496b fed1496b 2900000000000000 6b6579 76616c7565 "
      "00000000 9a1af25bc43c2c8b ";
  std::erase(digits, ' ');
  std::string golden = "keyway store\n\x01";
  for (std::size_t at = 0; at < digits.size(); at += 2) {
    golden += static_cast<char>(std::stoi(digits.substr(at, 2), nullptr, 16));
  }
  TestStore store({.memory_bytes = mib});
  REQUIRE(load_image(golden, store).items == 1);
  const Reply item = store.get("key");
  CHECK(item.value.view() == "value");
  CHECK(item.flags == 7);
  CHECK(item.cas == 41);
  CHECK(item.ttl == 100s);
  CHECK(item.fetched);
}

}  // namespace
}  // namespace keyway::store_test
