#include "routing/placement/key_hashes.hpp"

// OpenSSL's newer digest interface allocates on every use, and refuses MD5 in FIPS mode.
#define OPENSSL_SUPPRESS_DEPRECATED

#include <libhashkit-1.0/hashkit.h>
#include <openssl/md5.h>
#include <openssl/sha.h>
#include <zlib.h>

namespace keyway {
namespace {

const unsigned char* unsigned_bytes(std::string_view bytes) {
  return reinterpret_cast<const unsigned char*>(bytes.data());
}

/// libhashkit has the hashes that use this, but there the sign of a byte depends on the processor.
std::uint32_t sign_extended(char byte) {
  return static_cast<std::uint32_t>(std::int32_t{static_cast<signed char>(byte)});
}

std::uint32_t one_at_a_time(std::string_view bytes) {
  std::uint32_t hash = 0;
  for (const char byte : bytes) {
    hash = (hash + sign_extended(byte)) * 1025;
    hash ^= hash >> 6;
  }
  hash *= 9;
  return (hash ^ (hash >> 11)) * 32769;
}

struct Fnv {
  std::uint32_t basis;
  std::uint32_t prime;
};
constexpr Fnv fnv_32{.basis = 0x811c9dc5, .prime = 0x01000193};
/// Only the low half of the hash is used, and that depends only on the low halves of these.
constexpr Fnv fnv_64{.basis = 0x84222325, .prime = 0x1b3};

template <Fnv fnv>
std::uint32_t fnv1(std::string_view bytes) {
  std::uint32_t hash = fnv.basis;
  for (const char byte : bytes) {
    hash = (hash * fnv.prime) ^ sign_extended(byte);
  }
  return hash;
}

template <Fnv fnv>
std::uint32_t fnv1a(std::string_view bytes) {
  std::uint32_t hash = fnv.basis;
  for (const char byte : bytes) {
    hash = (hash ^ sign_extended(byte)) * fnv.prime;
  }
  return hash;
}

constexpr auto xmodem_table = [] {
  std::array<std::uint16_t, 256> table{};
  for (std::uint32_t byte = 0; byte < table.size(); ++byte) {
    std::uint32_t remainder = byte << 8;
    for (int bit = 0; bit < 8; ++bit) {
      remainder = (remainder << 1) ^ ((remainder & 0x8000) != 0 ? 0x1021 : 0);
    }
    table[byte] = static_cast<std::uint16_t>(remainder);
  }
  return table;
}();

/// The bits that are shifted past the sixteenth are kept.
std::uint32_t crc16(std::string_view bytes) {
  std::uint32_t hash = 0;
  for (const char byte : bytes) {
    hash = (hash << 8) ^ xmodem_table[((hash >> 8) ^ sign_extended(byte)) & 0xff];
  }
  return hash;
}

std::uint32_t crc32_whole(std::string_view bytes) {
  return static_cast<std::uint32_t>(crc32_z(0, unsigned_bytes(bytes), bytes.size()));
}

std::uint32_t crc32_high(std::string_view bytes) {
  return (crc32_whole(bytes) >> 16) & 0x7fff;
}

/// SuperFastHash, started from 0 and not from the length.
std::uint32_t hsieh(std::string_view bytes) {
  const auto pair_at = [&](std::size_t at) {
    return static_cast<std::uint32_t>(little_endian(bytes.substr(at, 2)));
  };
  std::uint32_t hash = 0;
  const auto stir = [&](int left, std::uint32_t input, int right) {
    hash ^= (hash << left) ^ input;
    hash += hash >> right;
  };
  for (; bytes.size() >= 4; bytes.remove_prefix(4)) {
    hash += pair_at(0);
    stir(16, pair_at(2) << 11, 11);
  }
  hash += pair_at(0);
  if (bytes.size() == 3) {
    stir(16, sign_extended(bytes[2]) << 18, 11);
  } else if (bytes.size() == 2) {
    stir(11, 0, 17);
  } else if (bytes.size() == 1) {
    stir(10, 0, 1);
  }
  stir(3, 0, 5);
  stir(4, 0, 17);
  stir(25, 0, 6);
  return hash;
}

std::uint32_t md5_head(std::string_view bytes) {
  return md5_words(bytes)[0];
}

std::uint32_t murmur(std::string_view bytes) {
  return libhashkit_murmur(bytes.data(), bytes.size());
}

std::uint32_t jenkins(std::string_view bytes) {
  return libhashkit_jenkins(bytes.data(), bytes.size());
}

/// In the order of `config::KeyHash`.
constexpr auto functions = std::to_array<HashFunction>(
    {one_at_a_time, md5_head, crc16, crc32_high, crc32_whole, fnv1<fnv_64>, fnv1a<fnv_64>,
     fnv1<fnv_32>, fnv1a<fnv_32>, hsieh, murmur, jenkins});
static_assert(functions.size() == static_cast<std::size_t>(config::KeyHash::jenkins) + 1);

}  // namespace

HashFunction hash_function(config::KeyHash hash) {
  return functions[static_cast<std::size_t>(hash)];
}

std::array<std::uint32_t, 4> md5_words(std::string_view bytes) {
  std::array<char, MD5_DIGEST_LENGTH> digest{};
  MD5_CTX context;
  MD5_Init(&context);
  MD5_Update(&context, bytes.data(), bytes.size());
  MD5_Final(reinterpret_cast<unsigned char*>(digest.data()), &context);
  std::array<std::uint32_t, 4> words{};
  for (std::size_t index = 0; index < words.size(); ++index) {
    words[index] = static_cast<std::uint32_t>(little_endian({&digest[4 * index], 4}));
  }
  return words;
}

std::uint32_t sha1_head(std::string_view bytes) {
  std::array<unsigned char, SHA_DIGEST_LENGTH> digest{};
  SHA_CTX context;
  SHA1_Init(&context);
  SHA1_Update(&context, bytes.data(), bytes.size());
  SHA1_Final(digest.data(), &context);
  std::uint32_t head = 0;
  for (std::size_t index = 0; index < 4; ++index) {
    head = (head << 8) | digest[index];
  }
  return head;
}

std::uint64_t murmur64(std::string_view bytes, std::uint64_t seed) {
  constexpr std::uint64_t factor = 0xc6a4a7935bd1e995;
  const auto fold = [](std::uint64_t number) { return number ^ (number >> 47); };
  std::uint64_t hash = seed ^ (bytes.size() * factor);
  for (; bytes.size() >= 8; bytes.remove_prefix(8)) {
    hash = (hash ^ (fold(little_endian({bytes.data(), 8}) * factor) * factor)) * factor;
  }
  if (!bytes.empty()) {
    hash = (hash ^ little_endian(bytes)) * factor;
  }
  return fold(fold(hash) * factor);
}

}  // namespace keyway
