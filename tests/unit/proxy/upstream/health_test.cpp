#include "proxy/upstream/health.hpp"

#include <doctest/doctest.h>

namespace keyway {
namespace {

using namespace std::chrono_literals;

struct Watched {
  void stall(Duration sent, Duration noticed) {
    health.stalled(start + sent, start + noticed, "timed out", settings);
  }

  config::Health settings;
  Health health{"cache:11211"};
  Time start{1h};
};

TEST_CASE_FIXTURE(Watched, "requests that waited together count as one stall") {
  for (Duration sent = 0ms; sent < 500ms; sent += 10ms) {
    stall(sent, sent + 500ms);
  }
  stall(1000ms, 1500ms);
  CHECK(health.up());
  stall(1500ms, 2000ms);
  CHECK_FALSE(health.up());
  CHECK(health.cause() == "timed out");
}

TEST_CASE_FIXTURE(Watched, "an answer or a recovery starts the count of stalls again") {
  stall(0s, 1s);
  stall(1s, 2s);
  SUBCASE("an answer") {
    health.answered();
  }
  SUBCASE("a recovery") {
    stall(2s, 3s);
    health.recovered();
  }
  stall(3s, 4s);
  stall(4s, 5s);
  CHECK(health.up());
}

TEST_CASE_FIXTURE(Watched, "stalls with answers in between count while they come close together") {
  for (const Duration sent : {0s, 1s, 5s, 6s}) {
    stall(sent, sent + 500ms);
    health.answered();
    CHECK_FALSE(health.keeps_stalling(settings));
  }
  stall(7s, 7500ms);
  CHECK(health.up());
  CHECK(health.keeps_stalling(settings));
}

TEST_CASE_FIXTURE(Watched, "a server that was taken out must be prompt for the whole period") {
  stall(0s, 500ms);
  health.take_out(start + 500ms, "it keeps stalling", settings);
  CHECK_FALSE(health.up());
  const auto probed = [this](Duration at, std::optional<Duration> latency) {
    return health.probed(start + at, latency, {});
  };
  CHECK_FALSE(probed(1s, 300ms));
  SUBCASE("however far away it is") {
    CHECK(probed(3500ms, 310ms));
  }
  SUBCASE("a slow answer starts the period again") {
    CHECK_FALSE(probed(3500ms, 560ms));
    CHECK_FALSE(probed(6400ms, 300ms));
    CHECK(probed(6500ms, 300ms));
  }
  SUBCASE("so does one that is slow for this server") {
    CHECK_FALSE(health.probed(start + 3500ms, 310ms, {}, true));
    CHECK_FALSE(probed(5s, 300ms));
  }
  SUBCASE("so does none") {
    CHECK_FALSE(probed(3s, {}));
    CHECK_FALSE(probed(5s, 300ms));
  }
}

TEST_CASE_FIXTURE(Watched, "a refusal is one outage, which only a probe ends") {
  health.refused(start, "refused\n", settings);
  health.refused(start + 1s, "again", settings);
  health.answered();
  CHECK_FALSE(health.up());
  CHECK(health.outages() == 1);
  CHECK(health.cause() == "refused\\x0a");
}

TEST_CASE_FIXTURE(Watched, "probes back off to two seconds, and each goes to one caller") {
  health.refused(start, "refused", settings);
  CHECK(health.next_probe() == start + settings.probe);
  Duration pause{};
  for (int probe = 0; probe < 30; ++probe) {
    const Time due = health.next_probe();
    CHECK_FALSE(health.claim_probe(due - 1ns, settings));
    CHECK(health.claim_probe(due, settings));
    CHECK_FALSE(health.claim_probe(due, settings));
    pause = health.next_probe() - due;
    CHECK(pause <= 2s);
  }
  CHECK(pause >= 1500ms);

  health.recovered();
  health.refused(start + 1h, "refused", settings);
  CHECK(health.next_probe() == start + 1h + settings.probe);
}

}  // namespace
}  // namespace keyway
