#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "common/store/store.hpp"

namespace keyway::store_test {

constexpr std::size_t kib = 1024;
constexpr std::size_t mib = 1024 * kib;
constexpr Time start{std::chrono::seconds{1'800'000'000}};

inline Request request_for(Command command, std::string_view key, std::string_view value = {}) {
  Request request;
  request.command = command;
  request.key.assign(key);
  request.value = Blob(value);
  request.want.value = true;
  return request;
}

/// Twenty bytes, different for each group and number.
inline std::string key_of(char group, std::size_t number) {
  std::string key(20, group);
  for (char* digit = key.data() + 1; number > 0; number /= 10) {
    *digit++ = static_cast<char>('0' + number % 10);
  }
  return key;
}

/// What a socket would be given. Unlike `view`, it leaves a borrowed value where it is.
inline std::string sent_bytes(Blob value) {
  std::string bytes;
  while (!value.empty()) {
    std::string_view run;
    value.front({&run, 1});
    bytes += run;
    value.remove_prefix(run.size());
  }
  return bytes;
}

/// A store with repeatable eviction, and a clock that the test moves.
class TestStore : public Store {
 public:
  explicit TestStore(StoreOptions options) : Store(seeded(options)) {}

  Reply run(const Request& request, Values values = Values::copied) {
    Reply reply;
    execute(request, reply, now_, values);
    return reply;
  }
  Reply get(std::string_view key) { return run(request_for(Command::get, key)); }
  Status set(std::string_view key, std::string_view value, std::int64_t expiry = 0) {
    Request request = request_for(Command::set, key, value);
    request.expiry = Expiry{expiry};
    return run(request).status;
  }

  void wait(std::int64_t seconds) { now_ += std::chrono::seconds{seconds}; }
  Time now() const { return now_; }
  StoreStats counts() const { return stats(now_); }

  /// Runs `maintain` to the end, and returns the number of calls.
  std::size_t settle() {
    std::size_t calls = 1;
    while (maintain(now_)) {
      ++calls;
    }
    return calls;
  }

 private:
  static StoreOptions seeded(StoreOptions options) {
    options.hash_seed = 1;
    return options;
  }

  Time now_ = start;
};

}  // namespace keyway::store_test
