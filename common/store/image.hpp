#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <span>
#include <string>
#include <string_view>

#include "common/store/store.hpp"

/// A store's items as bytes that owe nothing to how it keeps them. They are a stored format, which
/// docs/store.md describes.
namespace keyway::image {

/// A name, then the format's version. On its own it is the image of a store that is still in use.
inline constexpr std::string_view header = "keyway store\n\x01";

struct Clocks {
  Time now;
  /// How far the system's clock has been set ahead of this process's. An image has the system's.
  std::chrono::seconds skew{0};
};

/// Gives `sink` the image in pieces, and returns the number of items. Nothing may write to the
/// store meanwhile. `began` is when it started empty.
std::size_t write(const Store& store, Time began, Clocks clocks,
                  const std::function<void(std::string_view)>& sink);

/// No image of the store as it is now is larger.
std::size_t most_bytes(const Store& store, Time now);

struct Reading {
  /// Why the store is empty. Otherwise the image was whole.
  std::string error;
  std::size_t items = 0;
  /// Those that are over this store's limit for a value, or that it had no room for.
  std::size_t refused = 0;
  Time began;
};

/// Fills its argument with the next bytes, or returns false.
using Source = std::function<bool(std::span<char>)>;

/// Fills a new store from an image of `size` bytes.
Reading read(std::size_t size, const Source& source, Store& store, Clocks clocks);

}  // namespace keyway::image
