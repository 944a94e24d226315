#include "proxy/insight/insight.hpp"

#include <doctest/doctest.h>

#include <array>

#include "proxy/admin/provenance.hpp"
#include "proxy/insight/prefix.hpp"
#include "proxy/insight/sampler.hpp"

namespace keyway::insight {
namespace {

using namespace std::chrono_literals;

constexpr Time noon = Time{} + 1'000'000s;

TEST_CASE("a sampler's work is bounded, and a pattern does not fool it") {
  Sampler sampler;
  for (const int rate : {1500, 1'024'000, 1'024'000}) {
    std::array<double, 4> estimates{};
    int samples = 0;
    for (int request = 0; request < rate; ++request) {
      if (sampler.is_due()) {
        estimates[request % estimates.size()] += sampler.take();
        ++samples;
      }
    }
    sampler.end_period();
    CHECK(samples <= std::min(rate, 20'000));
    for (const double estimate : estimates) {
      CHECK(estimate == doctest::Approx(rate / 4.0).epsilon(rate < 2000 ? 1e-9 : 0.2));
    }
  }
  sampler.end_period();
  CHECK(sampler.is_due());
  CHECK(sampler.take() == 1);
}

TEST_CASE("a ranking gives a steady name its rate for hours, among names that come once") {
  Ranking<Key> ranking;
  Time now = noon;
  for (int step = 0; step < 20'000; ++step) {
    now += step == 10'000 ? Duration(10h) : Duration(10ms);
    ranking.add(Key("steady"), {.requests = 3}, now);
    ranking.add(Key(std::to_string(step)), {.requests = 1}, now);
  }
  std::vector<Ranked<Key>> all;
  ranking.list(all, now);
  CHECK(all.size() == 256);
  for (const Ranked<Key>& each : all) {
    const bool is_steady = each.name.view() == "steady";
    CHECK(each.total.requests == (is_steady ? 60'000 : 1));
    CHECK((is_steady ? each.recent.requests == doctest::Approx(300).epsilon(0.01)
                     : each.recent.requests <= 0.5));
  }
  all.clear();
  ranking.list(all, now + 1min);
  CHECK(std::ranges::all_of(all, [](const auto& each) { return each.recent.requests < 1e-6; }));
}

TEST_CASE("large values give way to smaller ones once they are old") {
  LargestValues largest;
  for (std::size_t size = 1; size <= 100; ++size) {
    largest.note({Key(std::to_string(size))}, 1000 * size, noon);
  }
  CHECK(largest.floor() == 81'000);
  largest.note({Key("100")}, 100'000, noon + 1min);
  largest.forget_old(noon + LargestValues::memory);
  largest.note({Key("small")}, 5, noon + LargestValues::memory);
  CHECK(largest.all().size() == 2);
}

TEST_CASE("every latency is in the bucket whose bounds it is between") {
  for (std::size_t bucket = 0; bucket + 1 < Latencies::bucket_count; ++bucket) {
    Latencies latencies;
    latencies.add(Latencies::bound(bucket) - 1ns);
    latencies.add(Latencies::bound(bucket));
    CHECK(latencies.buckets[bucket].value() == 1);
    CHECK(latencies.buckets[bucket + 1].value() == 1);
  }
  Latencies latencies;
  latencies.add(24h);
  CHECK(latencies.buckets.back().value() == 1);
}

TEST_CASE("a prefix is never the whole key") {
  CHECK(prefix_of("user:1:name", ":") == "user:");
  CHECK(prefix_of(":1:django", ":") == ":1:");
  CHECK(prefix_of("a::b:c", "::") == "a::");
  for (const char* key : {"", ":", "token", "token:", ":token"}) {
    CHECK(prefix_of(key, ":").empty());
  }
  CHECK(prefix_of("user:1", "").empty());
}

TEST_CASE("peers are read as they are written, and only loopback is this host") {
  const std::string head = "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n";
  for (const char* text : {"127.0.0.1:80", "127.9.9.9", "::1", "[::1]:80"}) {
    CHECK(Peer::parse(text)->text() == text);
    CHECK(admin::comes_from_this_host(*Peer::parse(text), head));
  }
  for (const char* text : {"192.0.2.1:80", "2001:db8::1", "[7f00::1]:80", "unix", "pid:7"}) {
    CHECK(Peer::parse(text)->text() == text);
    CHECK_FALSE(admin::comes_from_this_host(*Peer::parse(text), head));
  }
  CHECK(Peer::parse("[::ffff:127.0.0.1]:80") == Peer::parse("127.0.0.1:80"));
  CHECK_FALSE(admin::comes_from_this_host({}, head));
  for (const char* text : {"", ":", "]:", "host", "127.0.0.1:", "127.0.0.1:65536", "pid:x"}) {
    CHECK_FALSE(Peer::parse(text).has_value());
  }
}

}  // namespace
}  // namespace keyway::insight
