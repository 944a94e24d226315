#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string_view>
#include <vector>

#include "common/store/item.hpp"
#include "common/store/key_hasher.hpp"
#include "common/store/page_pool.hpp"

namespace keyway::store {

/// One shard's items by key: linear hashing, chained through the items, in pages of the pool. It
/// grows and shrinks a bucket at a time, so no operation pays for more than a few items.
///
/// Each bucket also remembers one key that was evicted from it, by eight bits of its hash.
class Index {
 public:
  Index(PagePool& pool, const KeyHasher& hasher) : pool_(pool), hasher_(hasher) {}

  Item* find(std::string_view key, Hash hash) const {
    if (pages_.empty()) {
      return nullptr;
    }
    for (Address address = bucket_for(hash).first.get(); address != no_address;) {
      Item& item = Item::at(pool_, address);
      if (item.key() == key) {
        return &item;
      }
      address = item.next.get();
    }
    return nullptr;
  }

  /// Starts to load the bucket of `hash`, or, once that is loaded, the item `depth` links down its
  /// chain. False if the chain ends before that, or `key` has been found.
  bool prefetch(std::string_view key, Hash hash, unsigned depth) const;

  /// Must have succeeded once before anything below is called.
  bool open() { return !pages_.empty() || add_page(); }

  /// The key must be absent.
  void insert(Item& item, Hash hash);
  void erase(const Item& item, Hash hash);
  void replace(const Item& old, Item& item, Hash hash);

  void remember_evicted(Hash hash) { bucket_for(hash).evicted = fingerprint_of(hash); }
  /// Whether the key seems to have been evicted lately.
  bool was_evicted(Hash hash) const { return bucket_for(hash).evicted == fingerprint_of(hash); }

  /// Visits the items of one bucket, and returns the next position. The first is 0, and so is that
  /// after the last. Items come in the order of their hashes read backwards, in which a bucket is
  /// one range, so that a position stays good however the index grows or shrinks.
  std::uint32_t scan(std::uint32_t position, const std::function<void(const Item&)>& visit) const;

  std::size_t bytes() const { return pages_.size() * page_size; }

 private:
  struct Bucket {
    Link first;
    std::uint8_t evicted = 0;
  };
  static constexpr std::size_t buckets_per_page = page_size / sizeof(Bucket);
  static constexpr std::size_t fewest_buckets = 512;

  static std::uint8_t fingerprint_of(Hash hash) {
    return std::max<std::uint8_t>(static_cast<std::uint8_t>(hash >> 48), 1);
  }
  Bucket& bucket(std::size_t number) const {
    char* page = pool_.at(start_of(pages_[number / buckets_per_page]));
    return reinterpret_cast<Bucket*>(page)[number % buckets_per_page];
  }
  Bucket& bucket_for(Hash hash) const {
    const std::size_t number = hash & (2 * round_ - 1);
    return bucket(number < buckets_ ? number : number - round_);
  }
  Link& link_to(const Item& item, Hash hash) const;
  void push(Bucket& bucket, Item& item) const;
  /// Moves each item of a chain to the bucket that its hash now picks.
  void rehash(Address chain);
  bool add_page();
  void split();
  void merge();

  PagePool& pool_;
  const KeyHasher& hasher_;
  std::vector<Page> pages_;
  std::size_t buckets_ = fewest_buckets;
  /// The power of two with round_ <= buckets_ < 2 * round_.
  std::size_t round_ = fewest_buckets;
  std::size_t items_ = 0;
};

}  // namespace keyway::store
