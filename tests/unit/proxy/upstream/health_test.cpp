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
