#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>

#include "common/clock.hpp"
#include "common/log.hpp"

namespace keyway::logging {

enum class Format : std::uint8_t { text, json };

/// Sends log messages of `least` and above to stderr, one a line. Call it before any thread starts.
void start(log::Level least, Format format);

/// From now on a thread of its own writes the log, and nobody waits for stderr. If that is not
/// read, the oldest messages are lost.
void write_in_background();

/// Reports the messages held back in a window that has ended, which otherwise waits for the next
/// message. Any thread may call it.
void tick();

/// Reports every message held back so far, and waits a moment for the log to be written.
void finish();

/// `log::printable` for a message that may hold escapes already: a backslash stays as it is.
std::string printable_message(std::string_view message);

/// Lets each distinct message through a few times a window, and counts the rest. Not thread-safe.
class RepeatFilter {
 public:
  using Output = std::function<void(log::Level, std::string_view)>;

  static constexpr std::size_t max_distinct = 4096;

  explicit RepeatFilter(Output output) : output_(std::move(output)) {}

  void write(log::Level level, std::string_view message, Time now);
  /// Ends the window if it is over.
  void advance(Time now);
  void end_window();

 private:
  struct Seen {
    log::Level level = log::Level::info;
    std::size_t count = 0;
    /// The start of the message, once one has been held back.
    std::string excerpt;
  };

  Output output_;
  Time window_end_;
  /// By the hash of the message.
  std::map<std::uint64_t, Seen> seen_;
  std::size_t overflow_ = 0;
};

}  // namespace keyway::logging
