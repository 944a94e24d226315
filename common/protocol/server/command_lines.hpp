#pragma once

#include <chrono>
#include <cstdint>
#include <span>
#include <string_view>

#include "common/buffer/output_queue.hpp"
#include "common/protocol/request.hpp"
#include "common/protocol/server/translation.hpp"

/// Requests as the classic and the meta commands of the text protocol.
namespace keyway::server_wire {

/// Whether a read goes as classic `touch`, which tells nothing about the item.
inline bool is_bare_touch(const Request& request) {
  const Wanted want = asked_of(request);
  return request.expiry && !want.value && !want.flags && !want.cas && !want.size;
}

/// From 1.6.40, memcached gives no answer to a `delete`, nor its proxy to a `get`, whose last word
/// is this key.
inline bool is_noreply(const Key& key) {
  return key.view() == "noreply";
}

void write_classic(const Request& request, OutputQueue& output);
/// Returns how many keys it wrote.
std::size_t write_merged(std::span<const Request* const> reads, OutputQueue& output);
void write_login(std::string_view user, std::string_view password, OutputQueue& output);
/// A store of keyway's own that goes just ahead of a request. It is the cheapest that every server
/// takes: a classic `set`, with no Request behind it. `key` can stand in a command line as it is.
void write_bare_store(std::string_view key, std::uint32_t flags, std::uint64_t value,
                      std::chrono::seconds life, OutputQueue& output);

/// `request` has a key.
void write_meta(const Request& request, std::uint32_t opaque, OutputQueue& output);

}  // namespace keyway::server_wire
