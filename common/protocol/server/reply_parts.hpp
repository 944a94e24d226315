#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <string_view>

#include "common/protocol/reply.hpp"
#include "common/protocol/server/server_codec.hpp"
#include "common/protocol/value_reader.hpp"

namespace keyway::server_wire {

/// `lead` and then a server's `text`, as one bounded line of printable ASCII.
Blob printable(std::string_view text, std::string_view lead = {});

/// Makes `reply` a failure. What it says of the recache token stays, for the caller to return it.
void fail(Reply& reply, Fault fault, Blob cause);

inline constexpr std::string_view misfit = "the server's reply does not fit the request";
Decoded mismatch(Reply& reply, std::string_view cause);

/// Takes a line from the front of `input`, and yields `reply` if there was a whole one.
Decoded take_line(std::string_view& input, std::string_view& line, Reply& reply);

/// Adds a line to the statistics in `reply`. It needs more, unless they have outgrown their bound.
Decoded add_statistic(Reply& reply, std::string_view name, std::string_view value);

/// Collects a value from a server, or reads past one that is unwanted or over the limit.
class ValueBody {
 public:
  explicit ValueBody(std::size_t max_value_bytes) : max_value_bytes_(max_value_bytes) {}

  /// The short way for a wanted value of `reply.size` that has come whole, with its `trailer`.
  bool take_whole(std::string_view& input, std::string_view trailer, Reply& reply) const {
    if (reply.size > std::min(max_value_bytes_, input.size()) ||
        !input.substr(reply.size).starts_with(trailer)) {
      return false;
    }
    reply.value = Blob(input.substr(0, reply.size));
    input.remove_prefix(reply.size + trailer.size());
    return true;
  }

  void start(std::size_t size, bool wanted) {
    oversized_ = wanted && size > max_value_bytes_;
    const bool keep = wanted && !oversized_;
    reader_.start(keep ? size : 0);
    to_skip_ = keep ? 0 : size;
  }

  /// True once all of it has passed.
  bool feed(std::string_view& input) {
    const std::size_t skipped = std::min(to_skip_, input.size());
    input.remove_prefix(skipped);
    to_skip_ -= skipped;
    return to_skip_ == 0 && reader_.feed(input);
  }

  void finish(Reply& reply) {
    if (oversized_) {
      fail(reply, Fault::overloaded, Blob("the server's value is too large for limits.buffer_mb"));
    } else {
      reply.value = reader_.take();
    }
  }

  std::span<char> space() { return reader_.space(); }

 private:
  std::size_t max_value_bytes_;
  ValueReader reader_;
  std::size_t to_skip_ = 0;
  bool oversized_ = false;
};

/// To be called on a whole reply or a mismatch: a write that failed here had been sent.
inline void note_execution(const Request& request, Reply& reply) {
  if (reply.failed()) {
    reply.maybe_executed = request.is_write() || request.command == Command::flush_all;
  }
}

}  // namespace keyway::server_wire
