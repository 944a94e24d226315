#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

/// Logging for every layer. The program installs the sink; without one, nothing is written.
namespace keyway::log {

enum class Level : std::uint8_t { debug, info, warning, error };

/// One message is written at most this often in each window.
inline constexpr std::size_t max_repeats = 10;
inline constexpr std::chrono::seconds window{10};

using Sink = void (*)(Level level, std::string_view message);

/// Call it before any thread starts.
void set_sink(Sink sink);

/// Any thread may log. Bytes that came from outside go through `printable` first.
void write(Level level, std::string_view message);

inline void debug(std::string_view message) {
  write(Level::debug, message);
}
inline void info(std::string_view message) {
  write(Level::info, message);
}
inline void warning(std::string_view message) {
  write(Level::warning, message);
}
inline void error(std::string_view message) {
  write(Level::error, message);
}

/// `bytes` with everything but printable ASCII, and the backslash, written as `\xNN`.
std::string printable(std::string_view bytes);

}  // namespace keyway::log
