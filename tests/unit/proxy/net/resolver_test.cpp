#include "proxy/net/resolver.hpp"

#include <doctest/doctest.h>

#include <algorithm>
#include <atomic>

#include "tests/unit/proxy/fake_dns.hpp"

namespace keyway {
namespace {

using namespace std::chrono_literals;
using Addresses = std::vector<std::string>;

constexpr Time start{1h};

struct Tracked {
  void track(Addresses addresses) {
    dns.set("cache", std::move(addresses));
    resolver.track({{"cache", {10s}}}, {}, start);
    REQUIRE(eventually([this] { return resolver.answer("cache").has_value(); }));
  }

  /// Ticks at `when` until the name has been looked up `count` times in all.
  bool looked_up(Duration when, int count) {
    return eventually([&] {
      resolver.tick(start + when);
      return dns.lookups("cache") == count;
    });
  }

  bool comes_to(const Addresses& addresses) const {
    return eventually([&] { return resolver.addresses("cache") == addresses; });
  }

  FakeDns dns;
  std::atomic<int> changes{0};
  Resolver resolver{dns.lookup(), [this] { ++changes; }};
};

TEST_SUITE("concurrent") {
  TEST_CASE_FIXTURE(Tracked, "a name is looked up each period, and sooner after a failure") {
    track({"127.0.0.2"});
    // A lookup at 9 s would put the next one off beyond 10 s.
    resolver.tick(start + 9s);
    dns.set("cache", {"127.0.0.3"});
    REQUIRE(looked_up(10s, 2));
    CHECK(comes_to({"127.0.0.3"}));

    dns.set("cache", {"127.0.0.4"});
    resolver.suspect("cache", "127.0.0.3");
    REQUIRE(looked_up(11s, 3));
    CHECK(comes_to({"127.0.0.4"}));
    CHECK(changes == 3);
  }

  TEST_CASE_FIXTURE(Tracked, "an address that has failed is tried last") {
    track({"127.0.0.2", "127.0.0.3"});
    resolver.suspect("cache", "127.0.0.2");
    REQUIRE(looked_up(1s, 2));
    CHECK(resolver.addresses("cache") == Addresses{"127.0.0.3", "127.0.0.2"});
  }

  TEST_CASE_FIXTURE(Tracked, "another order or an empty answer is no change") {
    const Addresses first{"127.0.0.2", "127.0.0.3"};
    track(first);
    dns.set("cache", {"127.0.0.3", "127.0.0.2"});
    REQUIRE(looked_up(10s, 2));
    dns.set("cache", {});
    REQUIRE(looked_up(20s, 3));
    // A lookup starts only when the one before has been taken in.
    REQUIRE(looked_up(30s, 4));
    CHECK(resolver.addresses("cache") == first);
    CHECK(changes == 1);
  }

  TEST_CASE_FIXTURE(Tracked, "a name that does not resolve gives the cause and is tried again") {
    track({});
    std::string cause;
    resolver.when_known("cache", [&](const Resolver::Answer& answer) { cause = answer.error; });
    CHECK(cause == "no such name");
    dns.set("cache", {"127.0.0.2"});
    REQUIRE(looked_up(1s, 2));
    CHECK(comes_to({"127.0.0.2"}));
  }

  TEST_CASE_FIXTURE(Tracked, "a name that comes back into use does not lead to its old address") {
    track({"127.0.0.2"});
    resolver.track({}, {}, start);
    track({"127.0.0.3"});
    CHECK(resolver.addresses("cache") == Addresses{"127.0.0.3"});
  }

  TEST_CASE("an answer that may be partial replaces a full one only after five minutes") {
    std::atomic<int> lookups{0};
    const auto lookup = [&lookups](const auto&... /*question*/) {
      return ++lookups == 1 ? Resolver::Answer{{"a", "b"}}
                            : Resolver::Answer{.addresses = {"a"}, .may_be_partial = true};
    };
    Resolver resolver(lookup, [] {});
    resolver.track({{"cache", {10s}}}, {}, start);
    // A lookup starts only when the one before has been taken in.
    for (const int count : {2, 3}) {
      REQUIRE(eventually([&] {
        resolver.tick(start + (count * 1min));
        return lookups == count;
      }));
    }
    CHECK(resolver.addresses("cache") == Addresses{"a", "b"});
    CHECK(eventually([&] {
      resolver.tick(start + 5min);
      return resolver.addresses("cache") == Addresses{"a"};
    }));
  }

  TEST_CASE("a lookup that hangs holds up neither other names nor the end") {
    const auto released = std::make_shared<std::atomic<bool>>(false);
    const auto lookup = [released](const std::string& name, Resolver::Role /*role*/,
                                   const config::Dns& /*settings*/) {
      eventually([&] { return name != "hangs" || *released; }, 60s);
      return Resolver::Answer{{"127.0.0.2"}};
    };
    {
      Resolver resolver(lookup, [] {});
      resolver.track({{"hangs", {10s}}, {"works", {10s}}}, {}, start);
      CHECK(eventually([&] { return !resolver.addresses("works").empty(); }));
      CHECK(resolver.addresses("hangs").empty());
    }
    *released = true;
    CHECK(eventually([&] { return released.use_count() == 2; }));
  }
}

TEST_CASE("the system's lookup gives each address once") {
  CHECK(std::ranges::count(Resolver::system_lookup("localhost").addresses, "127.0.0.1") == 1);
}

}  // namespace
}  // namespace keyway
