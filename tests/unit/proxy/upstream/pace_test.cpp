#include "proxy/upstream/pace.hpp"

#include <doctest/doctest.h>

namespace keyway {
namespace {

using namespace std::chrono_literals;

struct Paced {
  static Time at(Duration since) { return Time{1h} + since; }

  Pace pace;
};

TEST_CASE_FIXTURE(Paced, "a near server is slow once it takes 50 ms more than its habit") {
  CHECK_FALSE(pace.patience());
  CHECK_FALSE(pace.is_slow(1s, at(0s)));
  pace.note(1ms, at(0s));
  CHECK((pace.patience() == 200ms));
  CHECK_FALSE(pace.is_slow(51ms, at(0s)));
  CHECK(pace.is_slow(52ms, at(0s)));
}

TEST_CASE_FIXTURE(Paced, "a server that is always far away is not slow, and is waited for") {
  pace.note(150ms, at(0s));
  pace.note(150ms, at(1s));
  CHECK((pace.patience() == 600ms));
  CHECK_FALSE(pace.is_slow(600ms, at(1s)));
  CHECK(pace.is_slow(601ms, at(1s)));
}

TEST_CASE_FIXTURE(Paced, "slowness counts after two seconds without a prompt reply") {
  pace.note(1ms, at(0s));
  pace.note(200ms, at(1s));
  pace.note(200ms, at(2s));
  CHECK_FALSE(pace.is_prompt(at(2s)));
  CHECK_FALSE(pace.has_been_slow(at(2999ms)));
  CHECK(pace.has_been_slow(at(3s)));
  pace.note(1ms, at(3s));
  CHECK_FALSE(pace.has_been_slow(at(4s)));
  CHECK(pace.is_prompt(at(4s)));
}

TEST_CASE_FIXTURE(Paced, "large values neither make a server slow nor change its habit") {
  pace.note(1ms, at(0s));
  pace.note_bulk(at(1s));
  pace.note(200ms, at(1s));
  CHECK_FALSE(pace.is_slow(200ms, at(2s)));
  CHECK_FALSE(pace.has_been_slow(at(5s)));
  CHECK(pace.is_slow(52ms, at(5s)));
}

TEST_CASE_FIXTURE(Paced, "a server that has been slow for ten minutes has moved") {
  pace.note(1ms, at(0s));
  pace.note(200ms, at(1s));
  pace.note(200ms, at(10min));
  CHECK(pace.is_slow(200ms, at(10min)));
  pace.note(200ms, at(10min + 1s));
  CHECK_FALSE(pace.is_slow(200ms, at(10min + 1s)));
}

TEST_CASE_FIXTURE(Paced, "a server that has just been silent is not prompt") {
  pace.note_silence(at(0s));
  CHECK_FALSE(pace.is_prompt(at(499ms)));
  CHECK(pace.is_prompt(at(500ms)));
}

}  // namespace
}  // namespace keyway
