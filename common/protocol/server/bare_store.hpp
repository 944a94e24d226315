#pragma once

#include <chrono>
#include <cstdint>
#include <string_view>

#include "common/buffer/output_queue.hpp"
#include "common/protocol/server/server_codec.hpp"

/// A store of keyway's own that goes just ahead of a request, on a text or meta connection. It is
/// the cheapest that every server takes: a classic `set`, with no Request behind it. Its answer has
/// no opaque, but goes to no client, and the next answer is checked as usual.
namespace keyway::bare_store {

/// `key` can stand in a command line as it is.
void write(std::string_view key, std::uint64_t value, std::chrono::seconds life,
           OutputQueue& output);
/// As ServerCodec::decode. It leaves `reply` alone if the item was stored.
Decoded read(std::string_view& input, Reply& reply);

}  // namespace keyway::bare_store
