#include <doctest/doctest.h>

#include <algorithm>
#include <array>
#include <deque>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "common/buffer/input_buffer.hpp"
#include "common/buffer/output_queue.hpp"
#include "common/buffer/transit.hpp"
#include "common/protocol/expiry.hpp"
#include "common/protocol/value_reader.hpp"
#include "common/scheduler.hpp"
#include "tests/unit/drain.hpp"

namespace keyway {
namespace {

using namespace std::chrono_literals;

TEST_CASE("an output queue yields what went in, however it is consumed") {
  std::mt19937 random(1);
  const std::size_t before = transit::in_use();
  OutputQueue queue;
  std::string expected;
  for (int step = 0; step < 2000; ++step) {
    const std::string bytes(random() % (step % 7 == 0 ? 20000 : 50), static_cast<char>(step));
    queue.append_value(Blob(bytes));
    if (step % 5 == 0) {
      queue.end_piece();
    }
    expected += bytes;

    std::array<std::string_view, 3> pieces;
    std::string front;
    for (const std::string_view piece : queue.front(pieces)) {
      front += piece;
    }
    REQUIRE(expected.starts_with(front));
    const std::size_t taken = random() % (front.size() + 1);
    queue.consume(taken);
    expected.erase(0, taken);
    REQUIRE(queue.size() == expected.size());
  }
  CHECK(drain(queue) == expected);
  CHECK(transit::in_use() == before);
}

TEST_CASE("an input buffer keeps only what the decoder leaves") {
  InputBuffer buffer;
  std::string seen;
  const auto take_pairs = [&](std::string_view& input) {
    for (; input.size() >= 2; input.remove_prefix(2)) {
      seen.append(input.substr(0, 2)).append("|");
    }
  };
  buffer.feed("abc", take_pairs);
  CHECK_FALSE(buffer.empty());
  buffer.feed("def", take_pairs);
  CHECK(seen == "ab|cd|ef|");
  CHECK(buffer.footprint() == 0);
}

TEST_CASE("a value's memory follows the bytes that came") {
  ValueReader reader;
  reader.start(1'000'000);
  std::string_view one_byte = "x";
  CHECK_FALSE(reader.feed(one_byte));
  CHECK(reader.footprint() < 100);
  CHECK(reader.will_grow());

  const std::string more(50'000, 'y');
  std::string_view input = more;
  CHECK_FALSE(reader.feed(input));
  CHECK_FALSE(reader.will_grow());
  const std::span<char> space = reader.space();
  std::ranges::fill(space, 'z');
  input = {space.data(), space.size()};
  CHECK(reader.feed(input));
  CHECK(reader.take().view() == std::string("x").append(more).append(949'999, 'z'));
}

TEST_CASE("an expiry over thirty days is a Unix time") {
  const Time now{1'800'000'000s};
  CHECK(Expiry::after(720h, now).wire == 2'592'000);
  CHECK(Expiry::after(720h + 1s, now).wire == 1'802'592'001);
  CHECK(Expiry::after(0s, now).wire == -1);
  CHECK(Expiry{0}.capped(60s, now).wire == 60);
  CHECK(Expiry{-1}.capped(60s, now).wire == -1);
  CHECK(Expiry{1'800'000'030}.capped(60s, now).wire == 1'800'000'030);
  CHECK(Expiry{1'800'000'090}.capped(60s, now).wire == 60);
}

TEST_CASE("alarms ring at their earliest time, and deferred work runs once") {
  const Time start{1000s};
  Scheduler scheduler(start, {});
  std::string events;
  Deferred deferred(scheduler, [&] { events += 'd'; });
  Alarm alarm(scheduler, [&] {
    events += 'a';
    deferred.request();
    deferred.request();
  });
  alarm.ring_by(start + 20ms);
  alarm.ring_by(start + 10ms);
  alarm.ring_by(start + 30ms);
  Alarm(scheduler, [&] { events += '!'; }).ring_by(start + 15ms);
  CHECK(scheduler.next_alarm() == start + 10ms);
  for (const auto elapsed : {9ms, 10ms, 40ms}) {
    scheduler.advance(start + elapsed);
    scheduler.end_turn();
    events += '.';
  }
  CHECK(events == ".ad..");
  CHECK(scheduler.next_alarm() == Time::max());
}

TEST_CASE("many alarms ring in the order of their times, however they are set and cancelled") {
  constexpr std::size_t count = 200;
  Scheduler scheduler(Time{1000s}, {});
  std::vector<std::size_t> rung;
  std::deque<Alarm> alarms;
  for (std::size_t number = 0; number < count; ++number) {
    alarms.emplace_back(scheduler, [&rung, number] { rung.push_back(number); });
  }
  std::multimap<Time, std::size_t> model;
  std::mt19937 random(1);
  for (int step = 0; step < 20'000; ++step) {
    const std::size_t number = random() % count;
    const Time due = scheduler.now() + 1ms * (random() % 300);
    const auto known = std::ranges::find(model, number, &decltype(model)::value_type::second);
    const bool cancels = random() % 4 == 0;
    cancels ? alarms[number].cancel() : alarms[number].ring_by(due);
    const bool changes = known == model.end() || cancels || due < known->first;
    if (changes && known != model.end()) {
      model.erase(known);
    }
    if (changes && !cancels) {
      model.emplace(due, number);
    }

    scheduler.advance(scheduler.now() + 1ms * (random() % 3));
    scheduler.end_turn();
    std::vector<std::size_t> expected;
    for (; !model.empty() && model.begin()->first <= scheduler.now(); model.erase(model.begin())) {
      expected.push_back(model.begin()->second);
    }
    REQUIRE(std::exchange(rung, {}) == expected);
    REQUIRE(scheduler.next_alarm() == (model.empty() ? Time::max() : model.begin()->first));
  }
}

TEST_CASE("an alarm that is due does not ring once another has cancelled it") {
  Scheduler scheduler(Time{1000s}, {});
  std::string events;
  Alarm second(scheduler, [&] { events += '!'; });
  Alarm first(scheduler, [&] {
    events += 'a';
    second.cancel();
    first.ring_by(scheduler.now());
  });
  first.ring_by(scheduler.now());
  second.ring_by(scheduler.now());
  scheduler.end_turn();
  CHECK(events == "a");
  scheduler.end_turn();
  CHECK(events == "aa");
}

}  // namespace
}  // namespace keyway
