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
      copy(other.view(), other.hash_);
    }
    return *this;
  }
  ~Key() = default;

  /// The caller has checked that `bytes` fits.
  void assign(std::string_view bytes) { copy(bytes, hash_bytes(bytes)); }

  std::string_view view() const { return {bytes_.data(), size_}; }
  std::size_t size() const { return size_; }
  std::uint64_t hash() const { return hash_; }

  bool operator==(const Key& other) const { return hash_ == other.hash_ && view() == other.view(); }

 private:
  void copy(std::string_view bytes, std::uint64_t hash);

  std::uint64_t hash_ = 0;
  std::uint8_t size_ = 0;
  std::array<char, max_size> bytes_;
};

}  // namespace keyway
