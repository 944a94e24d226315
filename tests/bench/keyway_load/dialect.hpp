#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string_view>

#include "tests/bench/keyway_load/items.hpp"

namespace keyway::load {

/// One key's part in a request.
struct Step {
  std::uint32_t item = 0;
  bool set = false;
  /// Whether it is the first, and whether the last, key of its request.
  bool first = true;
  bool last = true;
};

/// A protocol, as far as the load needs it. Every key is present, so each reply is known beforehand
/// and is compared rather than parsed. It shares no code with keyway's codecs, which it checks.
class Dialect {
 public:
  /// No step takes more than this and a value, in either direction.
  static constexpr std::size_t most_framing_bytes = 96;

  virtual ~Dialect() = default;

  /// Writes the requests at `out`, and returns their end.
  virtual char* write(std::span<const Step> steps, char* out) const = 0;

  /// Takes each whole reply off the front of `input`, and its step off `steps`. Throws as soon as
  /// the bytes cannot be the right ones.
  virtual void check(std::span<const Step>& steps, std::string_view& input) const = 0;
};

std::unique_ptr<Dialect> make_dialect(const Options& options);

}  // namespace keyway::load
