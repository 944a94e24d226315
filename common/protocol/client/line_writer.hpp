#pragma once

#include <charconv>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "common/buffer/output_queue.hpp"
#include "common/copy_bytes.hpp"
#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"

namespace keyway::client {

/// Writes one line of a text reply into room that it reserves once, and does not check again.
class LineWriter {
 public:
  /// The most that one number takes, with a space and a flag letter in front.
  static constexpr std::size_t number_room = 22;

  /// `room` leaves out the line end.
  LineWriter(OutputQueue& output, std::size_t room)
      : output_(output), next_(output.prepare(room + 2)) {}

  LineWriter& operator<<(char character) {
    *next_++ = character;
    return *this;
  }
  /// `text` is a constant.
  LineWriter& operator<<(std::string_view text) {
    std::memcpy(next_, text.data(), text.size());
    next_ += text.size();
    return *this;
  }
  LineWriter& bytes(std::string_view bytes) {
    next_ = copy_bytes(bytes, next_);
    return *this;
  }
  LineWriter& number(std::integral auto number) {
    if (static_cast<std::uint64_t>(number) < 10) {
      return *this << static_cast<char>('0' + number);
    }
    next_ = std::to_chars(next_, next_ + number_room - 2, number).ptr;
    return *this;
  }
  void base64(std::string_view bytes);
  /// Text from a server or a route: control characters become spaces, so that it stays one line.
  void foreign(std::string_view text);

  void end_line() {
    *this << '\r' << '\n';
    output_.commit(next_);
  }

 private:
  OutputQueue& output_;
  char* next_;
};

/// `line` is a constant.
inline void write_line(std::string_view line, OutputQueue& output) {
  (LineWriter(output, line.size()) << line).end_line();
}

/// The error line, the same in classic and meta, for a reply that is no ordinary outcome.
void write_error(const Request& request, const Reply& reply, OutputQueue& output);

}  // namespace keyway::client
