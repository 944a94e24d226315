#include "common/store/description.hpp"

#include "common/protocol/listing.hpp"
#include "common/store/counter.hpp"

namespace keyway::store {
namespace {

constexpr std::size_t largest_chunk = std::size_t{512} << 10;

std::size_t size_in_memcached(const Item& item) {
  return footprint_of(item.key().size(), item.value_size(), item.flags());
}

/// Chunks start at 96 bytes and grow by a quarter, rounded up to a multiple of 8.
std::size_t slab_class(std::size_t size) {
  std::size_t number = 1;
  for (std::size_t chunk = 96; chunk < size && chunk + chunk / 4 < largest_chunk; ++number) {
    chunk = (chunk + chunk / 4 + 7) / 8 * 8;
  }
  return number;
}

}  // namespace

bool is_chunked_in_memcached(const Item& item) {
  return size_in_memcached(item) > largest_chunk;
}

Blob describe(const Item& item, std::uint64_t cas, Second now) {
  Blob text;
  const auto add = [&text](std::string_view label, std::uint64_t number) {
    text.append(label);
    text.append(Digits(number).view());
  };
  if (item.expiry == never) {
    text.append("exp=-1");
  } else {
    add("exp=", item.expiry - now);
  }
  add(" la=", item.idle(now));
  add(" cas=", cas);
  text.append(item.fetched ? " fetch=yes" : " fetch=no");
  add(" cls=", slab_class(size_in_memcached(item)));
  add(" size=", size_in_memcached(item));
  return text;
}

}  // namespace keyway::store
