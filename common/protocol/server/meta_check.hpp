#pragma once

#include <string_view>

#include "common/protocol/server/server_codec.hpp"

namespace keyway {

/// A server without meta commands would run the value of an `ms` as commands. So no store goes to a
/// meta pool's server before it has answered this.
inline constexpr std::string_view meta_check = "mn\r\n";

/// The reply is ok or failed.
inline Decoded decode_meta_check(std::string_view& input, Reply& reply) {
  constexpr std::string_view yes = "MN\r\n";
  if (input.starts_with(yes)) {
    input.remove_prefix(yes.size());
    return Decoded::reply;
  }
  if (yes.starts_with(input)) {
    return Decoded::need_more;
  }
  std::string_view cause = "the server's reply does not fit the request";
  if (input.starts_with('E')) {
    cause = "the server lacks meta commands: set the pool's protocol to text";
  } else if (input.starts_with('C')) {
    cause = "the server wants a login: set the pool's auth";
  }
  reply = Reply::failure(Fault::protocol, cause);
  return Decoded::mismatch;
}

}  // namespace keyway
