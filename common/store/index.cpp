#include "common/store/index.hpp"

#include <bit>
#include <memory>

#include "common/prefetch.hpp"

namespace keyway::store {
namespace {

std::uint32_t backwards(std::uint32_t bits) {
  bits = __builtin_bswap32(bits);
  bits = ((bits & 0x0f0f0f0fU) << 4U) | ((bits >> 4U) & 0x0f0f0f0fU);
  bits = ((bits & 0x33333333U) << 2U) | ((bits >> 2U) & 0x33333333U);
  return ((bits & 0x55555555U) << 1U) | ((bits >> 1U) & 0x55555555U);
}

}  // namespace

bool Index::prefetch(std::string_view key, Hash hash, unsigned depth) const {
  if (pages_.empty()) {
    return false;
  }
  const Link* link = &bucket_for(hash).first;
  if (depth == 0) {
    prefetch_bytes(link);
    return true;
  }
  for (; depth > 1 && link->get() != no_address; --depth) {
    const Item& item = Item::at(pool_, link->get());
    if (item.key() == key) {
      return false;
    }
    link = &item.next;
  }
  if (link->get() == no_address) {
    return false;
  }
  prefetch_bytes(pool_.at(link->get()), 3 * cache_line);
  return true;
}

void Index::insert(Item& item, Hash hash) {
  push(bucket_for(hash), item);
  if (++items_ > buckets_) {
    split();
  }
}

void Index::erase(const Item& item, Hash hash) {
  link_to(item, hash) = item.next;
  --items_;
  while (buckets_ > fewest_buckets && buckets_ > 2 * items_) {
    merge();
  }
}

void Index::replace(const Item& old, Item& item, Hash hash) {
  item.next = old.next;
  link_to(old, hash).set(item.address(pool_));
}

std::uint32_t Index::scan(std::uint32_t position,
                          const std::function<void(const Item&)>& visit) const {
  if (pages_.empty()) {
    return 0;
  }
  const Hash hash = backwards(position);
  const bool is_split = (hash & (round_ - 1)) < buckets_ - round_;
  const std::uint32_t range = ~std::uint32_t{0} >> (std::countr_zero(round_) + (is_split ? 1 : 0));
  // If it has been merged since the last step, some of its items have been visited.
  const bool is_whole = (position & range) == 0;
  for (Address address = bucket_for(hash).first.get(); address != no_address;) {
    const Item& item = Item::at(pool_, address);
    if (is_whole || backwards(static_cast<std::uint32_t>(hasher_(item.key()))) >= position) {
      visit(item);
    }
    address = item.next.get();
  }
  return (position | range) + 1;
}

Link& Index::link_to(const Item& item, Hash hash) const {
  Link* link = &bucket_for(hash).first;
  while (link->get() != item.address(pool_)) {
    link = &Item::at(pool_, link->get()).next;
  }
  return *link;
}

void Index::push(Bucket& bucket, Item& item) const {
  item.next = bucket.first;
  bucket.first.set(item.address(pool_));
}

void Index::rehash(Address chain) {
  while (chain != no_address) {
    Item& item = Item::at(pool_, chain);
    chain = item.next.get();
    push(bucket_for(hasher_(item.key())), item);
  }
}

bool Index::add_page() {
  Reservation reservation{.wanted = 1, .on_credit = true};
  if (!pool_.fill(reservation)) {
    return false;
  }
  pages_.push_back(reservation.pages.first);
  auto* buckets = reinterpret_cast<Bucket*>(pool_.at(start_of(pages_.back())));
  std::uninitialized_value_construct_n(buckets, buckets_per_page);
  return true;
}

void Index::split() {
  if (buckets_ == pages_.size() * buckets_per_page && !add_page()) {
    return;
  }
  Bucket& source = bucket(buckets_ - round_);
  const Address chain = source.first.get();
  source.first = {};
  bucket(buckets_) = source;  // The evicted key may belong to either.
  round_ = std::bit_floor(++buckets_);
  rehash(chain);
}

void Index::merge() {
  round_ = std::bit_floor(--buckets_);
  rehash(bucket(buckets_).first.get());
  if (buckets_ % buckets_per_page == 0) {
    PageList page;
    pool_.push_back(page, pages_.back());
    pool_.release(page);
    pages_.pop_back();
  }
}

}  // namespace keyway::store
