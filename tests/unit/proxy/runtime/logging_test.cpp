#include "proxy/runtime/logging.hpp"

#include <doctest/doctest.h>

#include <vector>

namespace keyway::logging {
namespace {

struct Recorded {
  std::vector<std::string> lines;
  RepeatFilter filter{[this](log::Level, std::string_view line) { lines.emplace_back(line); }};
  Time start{std::chrono::hours{1}};
};

TEST_CASE_FIXTURE(Recorded, "repeats are held back and counted, while other messages pass") {
  for (int count = 0; count < 25; ++count) {
    filter.write(log::Level::error, "again", start);
  }
  filter.write(log::Level::info, "other", start + std::chrono::seconds{9});
  CHECK(lines.size() == 11);
  CHECK(lines.back() == "other");

  lines.clear();
  filter.write(log::Level::error, "again", start + log::window);
  filter.end_window();
  CHECK(lines == std::vector<std::string>{"held back 15 more of: again", "again"});
}

TEST_CASE_FIXTURE(Recorded, "a flood of distinct messages is bounded") {
  for (std::size_t number = 0; number < RepeatFilter::max_distinct + 7; ++number) {
    filter.write(log::Level::warning, std::to_string(number), start);
  }
  CHECK(lines.size() == RepeatFilter::max_distinct);
  filter.advance(start + log::window);
  CHECK(lines.back() == "held back 7 other messages");
}

}  // namespace
}  // namespace keyway::logging
