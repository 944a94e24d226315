#include "proxy/runtime/logging.hpp"

#include <spdlog/async.h>
#include <spdlog/details/null_mutex.h>
#include <spdlog/logger.h>
#include <spdlog/sinks/base_sink.h>
#include <unistd.h>

#include <array>
#include <mutex>
#include <thread>

#include "common/file_descriptor.hpp"
#include "common/protocol/key.hpp"

namespace keyway::logging {
namespace {

constexpr std::size_t max_excerpt_size = 200;
constexpr std::size_t max_message_size = 4096;
constexpr std::size_t max_queued = 512;
constexpr std::chrono::seconds exit_patience{1};

/// One line of ASCII, whatever the caller passed; for JSON, the inside of a string.
std::string escaped(std::string_view message, Format format) {
  std::string line;
  for (const char shown : printable_message(message.substr(0, max_message_size))) {
    if (format == Format::json && (shown == '"' || shown == '\\')) {
      line += '\\';
    }
    line += shown;
  }
  return line;
}

spdlog::level::level_enum spdlog_level(log::Level level) {
  constexpr std::array levels{spdlog::level::debug, spdlog::level::info, spdlog::level::warn,
                              spdlog::level::err};
  return levels[static_cast<std::size_t>(level)];
}

/// Not through stdio, whose lock a stuck write would hold against the process's exit.
class StandardError final : public spdlog::sinks::base_sink<spdlog::details::null_mutex> {
 protected:
  void sink_it_(const spdlog::details::log_msg& message) override {
    spdlog::memory_buf_t line;
    formatter_->format(message, line);
    write_all(STDERR_FILENO, {line.data(), line.size()});
  }
  void flush_() override {}
};

struct Logger {
  log::Level least = log::Level::info;
  Format format = Format::text;
  /// Guards what follows.
  std::mutex mutex;
  std::shared_ptr<spdlog::logger> output =
      std::make_shared<spdlog::logger>("keyway", std::make_shared<StandardError>());
  std::shared_ptr<spdlog::details::thread_pool> writer;
  std::size_t reported_lost = 0;
  RepeatFilter filter{[this](log::Level level, std::string_view message) {
    output->log(spdlog_level(level), spdlog::string_view_t(escaped(message, format)));
  }};
};

/// Never destroyed, which would wait for a writer that may be stuck.
Logger& logger() {
  static auto* const instance = new Logger;
  return *instance;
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
  logger().output->set_level(spdlog::level::debug);
  logger().output->set_pattern(format == Format::json
                                   ? R"({"time":"%Y-%m-%dT%T.%eZ","level":"%l","message":"%v"})"
                                   : "%Y-%m-%dT%T.%eZ %l: %v",
                               spdlog::pattern_time_type::utc);
  log::set_sink(sink);
}

void write_in_background() {
  Logger& state = logger();
  const std::scoped_lock lock(state.mutex);
  state.writer = std::make_shared<spdlog::details::thread_pool>(max_queued, 1);
  state.output =
      std::make_shared<spdlog::async_logger>("keyway", state.output->sinks().front(), state.writer,
                                             spdlog::async_overflow_policy::overrun_oldest);
  state.output->set_level(spdlog::level::debug);
}

void tick() {
  Logger& state = logger();
  const std::scoped_lock lock(state.mutex);
  const Time now = read_clock();
  state.filter.advance(now);
  if (state.writer && state.writer->queue_size() == 0) {
    const std::size_t lost = state.writer->overrun_counter() - state.reported_lost;
    state.reported_lost += lost;
    if (lost != 0) {
      state.filter.write(log::Level::warning,
                         "lost " + std::to_string(lost) + " messages: the log was not being read",
                         now);
    }
  }
}

void finish() {
  const std::scoped_lock lock(logger().mutex);
  logger().filter.end_window();
  if (logger().writer) {
    // Once this has left the queue, all before it has been written.
    logger().output->flush();
    const Time limit = read_clock() + exit_patience;
    while (logger().writer->queue_size() != 0 && read_clock() < limit) {
      std::this_thread::sleep_for(std::chrono::milliseconds{1});
    }
  }
}

std::string printable_message(std::string_view message) {
  std::string text;
  for (const char& byte : message) {
    text += byte == '\\' ? "\\" : log::printable({&byte, 1});
  }
  return text;
}

void RepeatFilter::write(log::Level level, std::string_view message, Time now) {
  advance(now);
  if (seen_.empty()) {
    window_end_ = now + log::window;
  }
  const std::uint64_t hash = hash_bytes(message);
  if (seen_.size() == max_distinct && !seen_.contains(hash)) {
    ++overflow_;
    return;
  }
  Seen& seen = seen_[hash];
  if (++seen.count <= log::max_repeats) {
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
    if (seen.count > log::max_repeats) {
      output_(seen.level, "held back " + std::to_string(seen.count - log::max_repeats) +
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
