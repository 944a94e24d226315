#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <string_view>
#include <vector>

#include "common/log.hpp"

/// libFuzzer's entry point, which each target defines.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size);

namespace keyway::fuzz {

inline std::string_view as_text(const std::uint8_t* data, std::size_t size) {
  return {reinterpret_cast<const char*>(data), size};
}

/// Aborts unless the promise holds, upon which libFuzzer saves the input.
inline void require(bool holds, const char* promise, std::string_view evidence = {}) {
  if (!holds) {
    std::fprintf(stderr, "Broken promise: %s\n%s\n", promise, log::printable(evidence).c_str());
    std::abort();
  }
}

inline void require_same(const std::string& one, const std::string& other, const char* promise) {
  if (one != other) {
    require(false, promise, one + "  <>  " + other);
  }
}

/// No message may break a log's line or steer a terminal.
inline void require_printable(const std::vector<std::string>& messages) {
  const auto is_control = [](unsigned char byte) { return byte < ' ' || byte == 0x7f; };
  for (const std::string& message : messages) {
    require(!message.empty() && std::ranges::none_of(message, is_control),
            "a message is one printable line", message);
  }
}

/// Takes a choice from the front of `bytes`. It is zero when they have run out.
inline unsigned take_byte(std::string_view& bytes) {
  if (bytes.empty()) {
    return 0;
  }
  const auto byte = static_cast<unsigned char>(bytes.front());
  bytes.remove_prefix(1);
  return byte;
}

}  // namespace keyway::fuzz
