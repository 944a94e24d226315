#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

namespace keyway {

/// XXH3-64 with seed 0. Placement depends on it, so it never changes.
std::uint64_t hash_bytes(std::string_view bytes);

/// Up to 250 arbitrary bytes, with their hash. Two requests are for the same key when these bytes
/// are equal, whichever protocol or encoding carried them.
class Key {
 public:
  static constexpr std::size_t max_size = 250;

  // The bytes past the size are never read, and clearing them would cost every request.
  // NOLINTBEGIN(*-member-init,*-use-equals-default)
  Key() {}
  explicit Key(std::string_view bytes) { assign(bytes); }
  Key(const Key& other) { *this = other; }
  // NOLINTEND(*-member-init,*-use-equals-default)
  Key& operator=(const Key& other) {
    if (this != &other) {
      copy({other.bytes_.data(), other.size() + other.aside_size_}, other.hash_);
      size_ = other.size_;
      aside_size_ = other.aside_size_;
    }
    return *this;
  }
  ~Key() = default;

  /// The caller has checked that `bytes` fits.
  void assign(std::string_view bytes) { copy(bytes, hash_bytes(bytes)); }

  std::string_view view() const { return {bytes_.data(), size_}; }
  std::size_t size() const { return size_; }
  std::uint64_t hash() const { return hash_; }

  /// The routing prefix that a route has taken off, for a pool that sends it on. Copies have it
  /// too, but it is no part of the key, of its hash or of a comparison.
  std::string_view aside() const { return {bytes_.data() + size_, aside_size_}; }
  /// False if the two together would be too long for a key.
  bool set_aside(std::string_view routing_prefix);

  bool operator==(const Key& other) const { return hash_ == other.hash_ && view() == other.view(); }

 private:
  void copy(std::string_view bytes, std::uint64_t hash);

  std::uint64_t hash_ = 0;
  std::uint8_t size_ = 0;
  std::uint8_t aside_size_ = 0;
  std::array<char, max_size> bytes_;
};

}  // namespace keyway
