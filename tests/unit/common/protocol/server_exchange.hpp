#pragma once

#include <doctest/doctest.h>

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "common/protocol/server/server_codec.hpp"
#include "tests/unit/drain.hpp"

namespace keyway::server_test {

inline constexpr std::uint32_t opaque = 7;
inline constexpr std::size_t max_value_bytes = 16;

/// A request, its bytes, a server's answer, and that answer's outcome as `describe` puts it.
struct Exchange {
  Request request;
  std::string sent;
  std::string answer;
  std::string outcome;
};

struct Answer {
  Request request;
  std::string answer;
  std::string outcome;
};

inline Request keyed(Request request, std::string_view key = "k") {
  request.key.assign(key);
  return request;
}

/// A store of the value "x".
inline Request storing(Request request, std::string_view key = "k") {
  request.value = Blob("x");
  return keyed(std::move(request), key);
}

/// The status, and whatever else differs from a default reply.
inline std::string describe(const Reply& reply) {
  constexpr std::array statuses{"ok",        "not_found",     "not_stored", "exists", "non_numeric",
                                "too_large", "out_of_memory", "invalid",    "failed"};
  std::string text = statuses.at(static_cast<std::size_t>(reply.status));
  const auto mark = [&](bool set, const std::string& words) { text += set ? " " + words : ""; };
  const auto count = [&](const std::string& name, std::uint64_t number) {
    mark(number != 0, name + "=" + std::to_string(number));
  };
  mark(reply.fault == Fault::protocol, "protocol");
  mark(reply.fault == Fault::server, "server");
  mark(reply.fault == Fault::overloaded, "overloaded");
  mark(reply.maybe_executed, "maybe_executed");
  mark(reply.won, "won");
  mark(reply.stale, "stale");
  mark(reply.token_taken, "token_taken");
  mark(reply.fetched, "fetched");
  count("flags", reply.flags);
  count("size", reply.size);
  count("cas", reply.cas);
  count("number", reply.number);
  count("last_access", reply.last_access.count());
  if (reply.ttl) {
    mark(true, "ttl=" + std::to_string(reply.ttl->count()));
  }
  mark(!reply.value.empty(), "[" + std::string(reply.value.view()) + "]");
  return text;
}

/// Feeds `bytes` to `step` in pieces, as a connection would, and lists what comes of them.
template <typename Step>
std::string transcript(std::string_view bytes, std::size_t piece, const Step& step) {
  std::string outcomes;
  std::string buffer;
  Reply reply;
  while (!bytes.empty()) {
    buffer += bytes.substr(0, piece);
    bytes.remove_prefix(std::min(piece, bytes.size()));
    std::string_view input = buffer;
    while (!input.empty()) {
      std::string_view key;
      const Decoded result = step(input, key, reply);
      if (result == Decoded::need_more) {
        break;
      }
      outcomes += outcomes.empty() ? "" : "; ";
      if (result == Decoded::mismatch) {
        return outcomes + "mismatch " + describe(reply);
      }
      outcomes += result == Decoded::item ? std::string(key) + ": " : "";
      outcomes += describe(std::exchange(reply, {}));
    }
    buffer = std::string(input);
  }
  return outcomes + (buffer.empty() ? "" : " and bytes left over");
}

/// The transcript, which must be the same for every size of piece. `step` also takes the codec.
template <typename Step>
std::string at_every_split(Protocol protocol, std::string_view bytes, const Step& step) {
  const auto run = [&](std::size_t piece) {
    const auto codec = make_server_codec(protocol, max_value_bytes);
    return transcript(bytes, piece,
                      [&](std::string_view& input, std::string_view& key, Reply& reply) {
                        return step(*codec, input, key, reply);
                      });
  };
  std::string whole = run(bytes.size());
  for (std::size_t piece = 1; piece < bytes.size(); piece += 1 + piece / 256 * piece) {
    CAPTURE(piece);
    REQUIRE_EQ(run(piece), whole);
  }
  return whole;
}

inline std::string outcome_of(Protocol protocol, const Request& request, std::string_view bytes) {
  return at_every_split(protocol, bytes,
                        [&](ServerCodec& codec, std::string_view& input, std::string_view&,
                            Reply& reply) { return codec.decode(input, request, opaque, reply); });
}

inline std::string login_outcome(Protocol protocol, std::string_view bytes) {
  return at_every_split(protocol, bytes,
                        [](ServerCodec& codec, std::string_view& input, std::string_view&,
                           Reply& reply) { return codec.decode_login(input, reply); });
}

inline std::string bytes_of(Protocol protocol, const Request& request) {
  OutputQueue output;
  make_server_codec(protocol, max_value_bytes)->encode(request, opaque, output);
  return drain(output);
}

inline void check(Protocol protocol, const std::vector<Exchange>& table) {
  for (const Exchange& row : table) {
    CAPTURE(row.sent);
    CHECK_EQ(obstacle(protocol, row.request).value_or(""), "");
    CHECK_EQ(bytes_of(protocol, row.request), row.sent);
    // Twice over, to show that a reply leaves nothing behind in the codec.
    CHECK_EQ(outcome_of(protocol, row.request, row.answer + row.answer),
             row.outcome + "; " + row.outcome);
  }
}

/// An outcome that is just "mismatch" stands for any cause.
inline void check(Protocol protocol, const std::vector<Answer>& table) {
  for (const Answer& row : table) {
    CAPTURE(row.answer);
    const std::string outcome = outcome_of(protocol, row.request, row.answer);
    CHECK_EQ(row.outcome == "mismatch" ? outcome.substr(0, row.outcome.size()) : outcome,
             row.outcome);
  }
}

}  // namespace keyway::server_test
