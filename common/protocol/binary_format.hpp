#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>

/// The binary protocol's framing, shared by the codecs that face clients and servers.
namespace keyway::binary {

enum class Magic : std::uint8_t { request = 0x80, response = 0x81 };

enum class Opcode : std::uint8_t {
  get = 0x00,
  set = 0x01,
  add = 0x02,
  replace = 0x03,
  remove = 0x04,
  increment = 0x05,
  decrement = 0x06,
  quit = 0x07,
  flush = 0x08,
  get_quiet = 0x09,
  noop = 0x0a,
  version = 0x0b,
  get_key = 0x0c,
  get_key_quiet = 0x0d,
  append = 0x0e,
  prepend = 0x0f,
  stat = 0x10,
  set_quiet = 0x11,
  add_quiet = 0x12,
  replace_quiet = 0x13,
  remove_quiet = 0x14,
  increment_quiet = 0x15,
  decrement_quiet = 0x16,
  quit_quiet = 0x17,
  flush_quiet = 0x18,
  append_quiet = 0x19,
  prepend_quiet = 0x1a,
  touch = 0x1c,
  gat = 0x1d,
  gat_quiet = 0x1e,
  sasl_list_mechanisms = 0x20,
  sasl_authenticate = 0x21,
  sasl_step = 0x22,
  gat_key = 0x23,
  gat_key_quiet = 0x24,
};

/// A response's status.
enum class Code : std::uint16_t {  // NOLINT(performance-enum-size): its width on the wire
  ok = 0x00,
  not_found = 0x01,
  exists = 0x02,
  too_large = 0x03,
  invalid_arguments = 0x04,
  not_stored = 0x05,
  non_numeric = 0x06,
  authentication_error = 0x20,
  authentication_continue = 0x21,
  unknown_command = 0x81,
  out_of_memory = 0x82,
  not_supported = 0x83,
  internal_error = 0x84,
  busy = 0x85,
  temporary_failure = 0x86,
};

/// As the expiry of an increment or decrement: a miss does not create the counter.
inline constexpr std::uint32_t no_create = 0xffffffff;

/// Reads a big-endian number.
template <std::unsigned_integral Number>
constexpr Number load(const char* bytes) {
  Number number = 0;
#pragma GCC unroll 8
  for (std::size_t i = 0; i < sizeof(Number); ++i) {
    number = static_cast<Number>((number << 8U) | static_cast<unsigned char>(bytes[i]));
  }
  return number;
}

/// Writes a big-endian number and returns its end.
template <std::unsigned_integral Number>
constexpr char* store(char* bytes, Number number) {
#pragma GCC unroll 8
  for (std::size_t i = 0; i < sizeof(Number); ++i) {
    bytes[i] = static_cast<char>(number >> (8 * (sizeof(Number) - 1 - i)));
  }
  return bytes + sizeof(Number);
}

/// What starts every frame. The body that follows is the extras, the key and the value.
struct Header {
  static constexpr std::size_t size = 24;

  Magic magic = Magic::request;
  Opcode opcode = Opcode::get;
  std::uint16_t key_size = 0;
  std::uint8_t extras_size = 0;
  std::uint8_t data_type = 0;
  /// Reserved in a request.
  Code code = Code::ok;
  std::uint32_t body_size = 0;
  std::uint32_t opaque = 0;
  std::uint64_t cas = 0;

  /// Whether the body is long enough for the extras and the key.
  constexpr bool consistent() const { return body_size >= std::uint32_t{key_size} + extras_size; }
  /// The header is `consistent`.
  constexpr std::uint32_t value_size() const { return body_size - key_size - extras_size; }

  /// Reads `size` bytes, and checks nothing.
  static constexpr Header read(const char* bytes) {
    return {.magic = Magic{load<std::uint8_t>(bytes)},
            .opcode = Opcode{load<std::uint8_t>(bytes + 1)},
            .key_size = load<std::uint16_t>(bytes + 2),
            .extras_size = load<std::uint8_t>(bytes + 4),
            .data_type = load<std::uint8_t>(bytes + 5),
            .code = Code{load<std::uint16_t>(bytes + 6)},
            .body_size = load<std::uint32_t>(bytes + 8),
            .opaque = load<std::uint32_t>(bytes + 12),
            .cas = load<std::uint64_t>(bytes + 16)};
  }

  /// Writes `size` bytes and returns their end.
  constexpr char* write(char* bytes) const {
    bytes = store(bytes, static_cast<std::uint8_t>(magic));
    bytes = store(bytes, static_cast<std::uint8_t>(opcode));
    bytes = store(bytes, key_size);
    bytes = store(bytes, extras_size);
    bytes = store(bytes, data_type);
    bytes = store(bytes, static_cast<std::uint16_t>(code));
    bytes = store(bytes, body_size);
    bytes = store(bytes, opaque);
    return store(bytes, cas);
  }
};

}  // namespace keyway::binary
