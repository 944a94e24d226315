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
    return store.run(request_for(Command::get, key), &loans).value;
  }
  void churn() {
    for (std::size_t number = 0; number < 400; ++number) {
      REQUIRE(store.set(key_of('c', number), std::string(60 * kib, 'c')) == Status::ok);
    }
  }

  TestStore store{{.memory_bytes = 8 * mib}};
  Loans loans;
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
  CHECK_FALSE(loans.empty());
}

TEST_CASE_FIXTURE(Lender, "store: a counter that is lent is not changed in place") {
  const std::string padded = "41" + std::string(20 * kib, ' ');
  store.set("key", padded);
  const Blob value = borrow("key");
  Request increment = request_for(Command::incr, "key");
  increment.delta = 1;
  CHECK(store.run(increment).number == 42);
  CHECK((sent_bytes(value) == padded));
  CHECK_FALSE(loans.empty());
}

TEST_CASE_FIXTURE(Lender, "store: a loan ends with its last sharer, a recall or a view") {
  store.set("key", original);
  Blob value = borrow("key");
  Blob sharer = value;
  value = {};
  REQUIRE_FALSE(loans.empty());
  SUBCASE("the last sharer") {
    sharer = Blob(original);
  }
  SUBCASE("a recall") {
    loans.front().recall();
  }
  SUBCASE("a view") {
    CHECK((sharer.view() == original));
  }
  CHECK(loans.empty());
  store.set("key", noise(original.size(), 2));
  churn();
  CHECK((sent_bytes(sharer) == original));
}

TEST_CASE_FIXTURE(Lender, "store: a lent value leaves in parts, and may be recalled between them") {
  churn();  // So that free pages are scattered.
  store.set("key", original);
  OutputQueue output;
  output.append("head");
  output.append_value(borrow("key"));
  output.append("tail");
  std::string sent;
  while (!output.empty()) {
    if (sent.size() > original.size() / 2 && !loans.empty()) {
      loans.front().recall();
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

TEST_CASE_FIXTURE(Lender, "store: a sixteenth of it is lent at most, and the rest is copied") {
  for (int round = 0; round < 30; ++round) {
    std::vector<Blob> values;
    for (std::uint32_t seed = 1; seed <= 10; ++seed) {
      REQUIRE(store.set("key", noise(120 * kib, seed)) == Status::ok);
      values.push_back(borrow("key"));
    }
    std::size_t lent = 0;
    for (; !loans.empty(); ++lent) {
      loans.front().recall();
    }
    CHECK(lent == 4);
    for (std::uint32_t seed = 1; seed <= 10; ++seed) {
      CHECK((values[seed - 1].view() == noise(120 * kib, seed)));
    }
  }
}

TEST_CASE("store: pages that were freed while lent are used again") {
  TestStore store({.memory_bytes = 8 * mib, .evict = false});
  Loans loans;
  const std::string value(400 * kib, 'v');
  for (int round = 0; round < 200; ++round) {
    REQUIRE(store.set("key", value) == Status::ok);
    const Reply reply = store.run(request_for(Command::get, "key"), &loans);
    REQUIRE_FALSE(loans.empty());
    store.run(request_for(Command::flush_all, ""));
    store.settle();
  }
  CHECK(store.counts().total_malloced == store.counts().hash_bytes);
}

TEST_CASE_FIXTURE(Lender, "store: small values are copied") {
  store.set("key", std::string(4 * kib, 's'));
  const Blob value = borrow("key");
  CHECK(value.size() == 4 * kib);
  CHECK(loans.empty());
}

}  // namespace
}  // namespace keyway::store_test
