// The store beside a plain map, under seeded random commands.

#include <doctest/doctest.h>

#include <array>
#include <map>
#include <random>
#include <string>

#include "tests/unit/common/store/test_store.hpp"

namespace keyway::store_test {
namespace {

struct Entry {
  std::string value;
  std::uint32_t flags = 0;
  std::int64_t expires = 0;  ///< Zero is never.
  std::uint64_t cas = 0;
  /// The latest CAS of the key that no client chose.
  std::uint64_t in_sequence = 0;
};

struct Workload {
  StoreOptions options;
  std::size_t keys;
  std::size_t largest_value;
  bool has_pressure;
};

class Comparison {
 public:
  Comparison(const Workload& workload, std::uint64_t seed)
      : workload_(workload), store_(workload.options), random_(seed) {
    while (noise_.size() < workload.largest_value + 256) {
      noise_ += static_cast<char>('a' + below(26));
    }
  }

  void step() {
    if (below(200) == 0) {
      store_.wait(1);
      store_.maintain(store_.now());
    }
    if (below(12'000) == 0) {
      store_.run(request_for(Command::flush_all, ""));
      model_.clear();
    }
    const std::size_t number = below(workload_.keys);
    const std::string key = std::to_string(number) + std::string(number % 7 == 0 ? 240 : 3, 'k');
    const Request request = random_request(key);
    // The reply to an append that creates does not show whether the item has been evicted.
    if (request.create && may_evict() && !store_.run(request_for(Command::get, key)).ok()) {
      model_.erase(key);
    }
    const Reply reply = store_.run(request);
    if (reply.status == Status::out_of_memory) {
      REQUIRE_FALSE(workload_.options.evict);
      if (request.command == Command::set || request.empties) {
        model_.erase(key);
      }
      return;
    }
    if (may_evict() && shows_absence(request, reply)) {
      model_.erase(key);
    }
    REQUIRE(reply.status == apply(request, reply, key));
  }

  /// The store has what the model has, or, if it evicts, a part of that.
  void compare_contents() {
    std::uint64_t present = 0;
    for (const auto& pair : std::map(model_)) {
      const Request request = request_for(Command::get, pair.first);
      const Reply reply = store_.run(request);
      if (reply.ok() || !may_evict()) {
        REQUIRE(reply.status == apply(request, reply, pair.first));
      }
      present += reply.ok() ? 1 : 0;
    }
    CHECK(present > 0);
    CHECK(store_.counts().curr_items >= present);
    CHECK((store_.counts().evictions > 0) == may_evict());
    CHECK((store_.counts().outofmemory > 0) == !workload_.options.evict);

    store_.run(request_for(Command::flush_all, ""));
    store_.settle();
    CHECK(store_.counts().total_malloced == store_.counts().hash_bytes);
  }

 private:
  std::size_t below(std::size_t limit) { return random_() % limit; }
  bool may_evict() const { return workload_.has_pressure && workload_.options.evict; }
  std::int64_t now() const { return unix_seconds(store_.now()); }

  static bool shows_absence(const Request& request, const Reply& reply) {
    return request.command == Command::add
               ? reply.ok()
               : reply.status == Status::not_found || reply.status == Status::not_stored;
  }

  std::string random_value() {
    if (below(4) == 0) {
      return std::to_string(below(1000));
    }
    // Sizes repeat, for overwriting in place, and straddle the longest that one byte holds.
    const std::size_t size = below(8) == 0 ? below(workload_.largest_value) : 253 + below(4);
    return noise_.substr(below(256), size);
  }

  Request random_request(const std::string& key) {
    using enum Command;
    constexpr std::array commands = {get,     get,    get,     set, set,    set, set,  add,
                                     replace, append, prepend, cas, remove, gat, incr, meta_delete};
    Request request = request_for(commands.at(below(commands.size())), key, random_value());
    if (request.command >= set && request.command <= prepend) {
      request.mode =
          static_cast<StoreMode>(static_cast<int>(request.command) - static_cast<int>(set));
    }
    if (request.command == cas) {
      const Entry* entry = live(key);
      request.cas = (entry != nullptr ? entry->cas : 1) + below(2);
    }
    request.empties = request.command == meta_delete;
    if ((request.command == append || request.command == prepend) && below(2) == 0) {
      request.create = Expiry{20};
    }
    if (request.is_write() && request.command != remove && below(4) == 0) {
      request.new_cas = random_();
    }
    if (request.command == gat || request.empties || request.operation() == Operation::store) {
      request.expiry = Expiry{below(3) == 0 ? static_cast<std::int64_t>(below(30)) - 1 : 0};
    }
    request.flags = below(2) == 0 ? 0 : static_cast<std::uint32_t>(random_());
    request.delta = below(2000);
    return request;
  }

  Entry* live(const std::string& key) {
    const auto found = model_.find(key);
    const bool is_live =
        found != model_.end() && (found->second.expires == 0 || found->second.expires > now());
    return is_live ? &found->second : nullptr;
  }

  std::int64_t expires(const Request& request) const {
    const std::int64_t wire = request.expiry.value_or(Expiry{}).wire;
    return wire == 0 ? 0 : now() + wire;
  }

  /// Runs the request on the model, checks the reply's fields, and returns the status it must have.
  Status apply(const Request& request, const Reply& reply, const std::string& key) {
    Entry* entry = live(key);
    if (request.operation() == Operation::store) {
      return write(request, reply, key, entry);
    }
    if (entry == nullptr) {
      return Status::not_found;
    }
    if (request.command == Command::incr) {
      return increment(request, reply, *entry);
    }
    if (request.empties) {
      *entry = {"", request.flags, expires(request), request.new_cas.value_or(entry->cas),
                entry->in_sequence};
      return Status::ok;
    }
    if (request.command == Command::remove) {
      model_.erase(key);
      return Status::ok;
    }
    entry->expires = request.expiry ? expires(request) : entry->expires;
    const std::chrono::seconds ttl{std::max<std::int64_t>(entry->expires - now(), 0)};
    REQUIRE((reply.value.view() == entry->value));
    REQUIRE(reply.flags == entry->flags);
    REQUIRE(reply.cas == entry->cas);
    REQUIRE((reply.ttl == (entry->expires == 0 ? Reply::forever : ttl)));
    return Status::ok;
  }

  Status write(const Request& request, const Reply& reply, const std::string& key,
               const Entry* old) {
    if (request.cas && (old == nullptr || old->cas != request.cas)) {
      return old == nullptr ? Status::not_found : Status::exists;
    }
    if (request.mode != StoreMode::set && !request.create &&
        (old == nullptr) != (request.mode == StoreMode::add)) {
      return Status::not_stored;
    }
    Entry entry{std::string(request.value.view()), request.flags, expires(request), reply.cas};
    if (old != nullptr && request.is_cumulative()) {
      const bool appends = request.mode == StoreMode::append;
      entry = {appends ? old->value + entry.value : entry.value + old->value, old->flags,
               old->expires, reply.cas};
    } else if (request.create) {
      entry.expires = now() + request.create->wire;
    }
    REQUIRE(reply.size == entry.value.size());
    entry.in_sequence = model_[key].in_sequence;
    take_cas(request, reply, entry);
    model_[key] = entry;
    return Status::ok;
  }

  static void take_cas(const Request& request, const Reply& reply, Entry& entry) {
    if (request.new_cas) {
      REQUIRE(reply.cas == *request.new_cas);
    } else {
      REQUIRE(reply.cas > entry.in_sequence);
      entry.in_sequence = reply.cas;
    }
    entry.cas = reply.cas;
  }

  static Status increment(const Request& request, const Reply& reply, Entry& entry) {
    const std::string digits = entry.value.substr(0, entry.value.find(' '));
    if (digits.empty() || digits.find_first_not_of("0123456789") != std::string::npos) {
      return Status::non_numeric;
    }
    REQUIRE(reply.number == std::stoull(digits) + request.delta);
    take_cas(request, reply, entry);
    std::string value = std::to_string(reply.number);
    value.resize(std::max(value.size(), entry.value.size()), ' ');
    entry.value = value;
    return Status::ok;
  }

  Workload workload_;
  TestStore store_;
  std::mt19937_64 random_;
  std::string noise_;
  std::map<std::string, Entry> model_;
};

void compare(const Workload& workload) {
  for (const std::uint64_t seed : {1, 2}) {
    CAPTURE(seed);
    Comparison comparison(workload, seed);
    for (int step = 0; step < 30'000; ++step) {
      comparison.step();
    }
    comparison.compare_contents();
  }
}

TEST_CASE("store: agrees with the model when everything fits, by compacting") {
  compare({{.memory_bytes = mib}, 600, 9 * kib, false});
}

TEST_CASE("store: agrees with the model in several shards") {
  compare({{.memory_bytes = 16 * mib}, 8000, 9 * kib, false});
}

TEST_CASE("store: under pressure it forgets items but never errs") {
  compare({{.memory_bytes = mib}, 4000, 9 * kib, true});
  compare({{.memory_bytes = 4 * mib}, 1500, 200 * kib, true});
}

TEST_CASE("store: without eviction it refuses items but forgets none") {
  compare({{.memory_bytes = mib, .evict = false}, 3000, 20 * kib, true});
}

}  // namespace
}  // namespace keyway::store_test
