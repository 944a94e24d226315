#include "proxy/logging.hpp"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <array>
#include <mutex>

#include "common/protocol/key.hpp"

namespace keyway::logging {
namespace {

constexpr std::size_t max_excerpt_size = 200;
constexpr std::size_t max_message_size = 4096;

/// One line of ASCII, whatever the caller passed; for JSON, the inside of a string.
std::string escaped(std::string_view message, Format format) {
  std::string line;
  for (const char byte : message.substr(0, max_message_size)) {
    const std::string_view one(&byte, 1);
    for (const char shown : byte == '\\' ? std::string(one) : log::printable(one)) {
      if (format == Format::json && (shown == '"' || shown == '\\')) {
        line += '\\';
      }
      line += shown;
    }
  }
  return line;
}

spdlog::level::level_enum spdlog_level(log::Level level) {
  constexpr std::array levels{spdlog::level::debug, spdlog::level::info, spdlog::level::warn,
                              spdlog::level::err};
  return levels[static_cast<std::size_t>(level)];
}

struct Logger {
  log::Level least = log::Level::info;
  Format format = Format::text;
  /// Guards what follows.
  std::mutex mutex;
  spdlog::logger output{"keyway", std::make_shared<spdlog::sinks::stderr_sink_st>()};
  RepeatFilter filter{[this](log::Level level, std::string_view message) {
    output.log(spdlog_level(level), spdlog::string_view_t(escaped(message, format)));
  }};
};

Logger& logger() {
  static Logger instance;
  return instance;
}

void sink(log::Level level, std::string_view message) {
  if (level >= logger().least) {
    const std::scoped_lock lock(logger().mutex);
    logger().filter.write(level, message, read_clock());
  }
}

}  // namespace

void start(log::Level least, Format format) {
  logger().least = least;
  logger().format = format;
  logger().output.set_level(spdlog::level::debug);
  logger().output.set_pattern(format == Format::json
                                  ? R"({"time":"%Y-%m-%dT%T.%eZ","level":"%l","message":"%v"})"
                                  : "%Y-%m-%dT%T.%eZ %l: %v",
                              spdlog::pattern_time_type::utc);
  log::set_sink(sink);
}

void tick() {
  const std::scoped_lock lock(logger().mutex);
  logger().filter.advance(read_clock());
}

void finish() {
  const std::scoped_lock lock(logger().mutex);
  logger().filter.end_window();
}

void RepeatFilter::write(log::Level level, std::string_view message, Time now) {
  advance(now);
  if (seen_.empty()) {
    window_end_ = now + window;
  }
  const std::uint64_t hash = hash_bytes(message);
  if (seen_.size() == max_distinct && !seen_.contains(hash)) {
    ++overflow_;
    return;
  }
  Seen& seen = seen_[hash];
  if (++seen.count <= max_repeats) {
    output_(level, message);
  } else if (seen.excerpt.empty()) {
    seen.level = level;
    seen.excerpt = message.substr(0, max_excerpt_size);
  }
}

void RepeatFilter::advance(Time now) {
  if (now >= window_end_) {
    end_window();
  }
}

void RepeatFilter::end_window() {
  for (const auto& [hash, seen] : seen_) {
    if (seen.count > max_repeats) {
      output_(seen.level, "held back " + std::to_string(seen.count - max_repeats) +
                              " more of: " + seen.excerpt);
    }
  }
  if (overflow_ != 0) {
    output_(log::Level::warning, "held back " + std::to_string(overflow_) + " other messages");
  }
  seen_.clear();
  overflow_ = 0;
}

}  // namespace keyway::logging
