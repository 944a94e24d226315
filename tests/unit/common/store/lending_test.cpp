#include <doctest/doctest.h>

#include <algorithm>
#include <array>
#include <random>
#include <string>
#include <vector>

#include "common/buffer/output_queue.hpp"
#include "tests/unit/common/store/test_store.hpp"

namespace keyway::store_test {
namespace {

std::string noise(std::size_t size, std::uint32_t seed) {
  std::minstd_rand random(seed);
  std::string bytes(size, 0);
  std::ranges::generate(bytes, [&] { return static_cast<char>(random()); });
  return bytes;
}

struct Lender {
  Blob borrow(std::string_view key) {
    return store.run(request_for(Command::get, key), Values::lent).value;
  }
  void churn() {
    for (std::size_t number = 0; number < 400; ++number) {
      REQUIRE(store.set(key_of('c', number), std::string(60 * kib, 'c')) == Status::ok);
    }
  }

  TestStore store{{.memory_bytes = 8 * mib}};
  const std::string original = noise(100 * kib, 1);
};

TEST_CASE_FIXTURE(Lender, "store: a lent value stays as it was, whatever becomes of its item") {
  store.set("key", original);
  const Blob value = borrow("key");
  SUBCASE("a value of the same size") {
    const std::string other = noise(original.size(), 2);
    store.set("key", other);
    CHECK((store.get("key").value.view() == other));
  }
  SUBCASE("a delete") {
    CHECK(store.run(request_for(Command::remove, "key")).ok());
  }
  SUBCASE("a flush") {
    store.run(request_for(Command::flush_all, ""));
    store.settle();
  }
  SUBCASE("eviction alone") {}
  churn();
  CHECK((sent_bytes(value) == original));
  CHECK(value.is_borrowed());
}

TEST_CASE_FIXTURE(Lender, "store: a counter that is lent is not changed in place") {
  const std::string padded = "41" + std::string(20 * kib, ' ');
  store.set("key", padded);
  const Blob value = borrow("key");
  Request increment = request_for(Command::incr, "key");
  increment.delta = 1;
  CHECK(store.run(increment).number == 42);
  CHECK((sent_bytes(value) == padded));
  CHECK(value.is_borrowed());
}

TEST_CASE_FIXTURE(Lender, "store: a lent value takes no memory but its pages, which stay in use") {
  store.set("key", original);
  const std::size_t in_transit = transit::in_use();
  Blob value = borrow("key");
  Blob sharer = value;
  CHECK(transit::in_use() - in_transit < kib);
  value = {};
  store.run(request_for(Command::flush_all, ""));
  store.settle();
  CHECK(store.counts().total_malloced - store.counts().hash_bytes >= original.size());
  sharer = {};
  CHECK(store.counts().total_malloced == store.counts().hash_bytes);
}

TEST_CASE_FIXTURE(Lender, "store: a lent item is passed over by eviction") {
  store.set("key", original);
  const Blob value = borrow("key");
  for (int round = 0; round < 12; ++round) {
    store.set(key_of('r', round), original);
    churn();
  }
  CHECK((store.get("key").value.view() == original));
}

TEST_CASE_FIXTURE(Lender, "store: a lent value leaves in parts, and may be viewed between them") {
  churn();  // So that free pages are scattered.
  store.set("key", original);
  OutputQueue output;
  output.append("head");
  const Blob value = borrow("key");
  output.append_value(value);
  output.append("tail");
  std::string sent;
  while (!output.empty()) {
    if (sent.size() > original.size() / 2) {
      CHECK((value.view() == original));
    }
    std::array<std::string_view, 2> pieces;
    const std::size_t before = sent.size();
    for (const std::string_view piece : output.front(pieces)) {
      sent += piece;
    }
    sent.resize(std::min(sent.size(), before + 3000));
    output.consume(sent.size() - before);
  }
  CHECK((sent == "head" + original + "tail"));
}

TEST_CASE_FIXTURE(Lender, "store: values are copied once loans would leave no room for a write") {
  std::vector<Blob> values;
  for (std::uint32_t seed = 1; seed <= 100; ++seed) {
    REQUIRE(store.set(key_of('k', seed), noise(120 * kib, seed)) == Status::ok);
    values.push_back(borrow(key_of('k', seed)));
  }
  CHECK(values[40].is_borrowed());
  CHECK_FALSE(values.back().is_borrowed());
  CHECK(store.set("largest", std::string(mib, 'x')) == Status::ok);
  for (std::uint32_t seed = 1; seed <= 100; ++seed) {
    CHECK((sent_bytes(values[seed - 1]) == noise(120 * kib, seed)));
  }
}

TEST_CASE_FIXTURE(Lender, "store: what it sets aside is kept from items, and never from a loan") {
  store.set("key", original);
  const Blob value = borrow("key");
  churn();
  CHECK(store.set_aside(4 * mib, store.now()) == 4 * mib);
  churn();
  CHECK(store.counts().total_malloced <= 4 * mib);
  CHECK(store.set_aside(8 * mib, store.now()) == store.most_set_aside());
  CHECK(store.set("largest", std::string(mib, 'x')) == Status::ok);
  CHECK((sent_bytes(value) == original));
  CHECK(store.set_aside(0, store.now()) == 0);
  churn();
  CHECK(store.counts().total_malloced > 7 * mib);
}

TEST_CASE("store: pages that were freed while lent are used again") {
  TestStore store({.memory_bytes = 8 * mib, .evict = false});
  const std::string value(400 * kib, 'v');
  for (int round = 0; round < 200; ++round) {
    REQUIRE(store.set("key", value) == Status::ok);
    const Reply reply = store.run(request_for(Command::get, "key"), Values::lent);
    REQUIRE(reply.value.is_borrowed());
    store.run(request_for(Command::flush_all, ""));
    store.settle();
  }
  CHECK(store.counts().total_malloced == store.counts().hash_bytes);
}

TEST_CASE_FIXTURE(Lender, "store: small values are copied") {
  store.set("key", std::string(4 * kib, 's'));
  const Blob value = borrow("key");
  CHECK(value.size() == 4 * kib);
  CHECK_FALSE(value.is_borrowed());
}

}  // namespace
}  // namespace keyway::store_test
