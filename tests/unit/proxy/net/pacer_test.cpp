#include "proxy/net/pacer.hpp"

#include <doctest/doctest.h>

#include <list>

namespace keyway {
namespace {

struct PacedWorker {
  void add_busy_clients(std::size_t count) {
    while (count-- > 0) {
      clients.emplace_back(demand).set_busy(true);
    }
  }

  /// Runs turns that each hear from `heard` clients, and from `late` more if they pause.
  int pauses_in(int turns, std::uint64_t heard, std::uint64_t late) {
    int pauses = 0;
    while (turns-- > 0) {
      demand.arrivals += heard;
      if (pacer.should_pause()) {
        ++pauses;
        demand.arrivals += late;
        pacer.resume();
      }
      pacer.end_turn();
    }
    return pauses;
  }

  Demand demand;
  Counters counters;
  std::list<Demand::Share> clients;
  Pacer pacer{demand, counters};
};

TEST_CASE_FIXTURE(PacedWorker, "a client counts as busy once, and not after it has gone") {
  add_busy_clients(3);
  clients.front().set_busy(true);
  CHECK(demand.busy_clients == 3);
  clients.front().set_busy(false);
  clients.front().set_busy(false);
  CHECK(demand.busy_clients == 2);
  clients.clear();
  CHECK(demand.busy_clients == 0);
}

TEST_CASE_FIXTURE(PacedWorker, "a worker pauses only with many busy clients") {
  add_busy_clients(9);
  CHECK(pauses_in(100, 2, 2) == 0);
  add_busy_clients(1);
  CHECK(pauses_in(100, 2, 2) == 100);
  CHECK(counters.value(Count::write_pauses) == 100);
}

TEST_CASE_FIXTURE(PacedWorker, "a worker lets replies gather only with many busy clients") {
  add_busy_clients(9);
  CHECK_FALSE(pacer.should_let_replies_gather());
  add_busy_clients(1);
  CHECK(pacer.should_let_replies_gather());
  CHECK(counters.value(Count::read_pauses) == 1);
}

TEST_CASE_FIXTURE(PacedWorker, "a turn that has heard from many clients does not pause") {
  add_busy_clients(64);
  CHECK(pauses_in(100, 16, 2) == 0);
  CHECK(pauses_in(100, 15, 2) == 100);
}

TEST_CASE_FIXTURE(PacedWorker, "a turn pauses once at most") {
  add_busy_clients(64);
  REQUIRE(pacer.should_pause());
  ++demand.arrivals;
  pacer.resume();
  CHECK_FALSE(pacer.should_pause());
}

TEST_CASE_FIXTURE(PacedWorker, "pauses that bring nothing become rare, and return when they help") {
  add_busy_clients(64);
  pauses_in(200, 2, 0);
  CHECK(pauses_in(650, 2, 0) == 10);
  pauses_in(65, 2, 1);
  CHECK(pauses_in(100, 2, 1) == 100);
}

}  // namespace
}  // namespace keyway
