#pragma once

#include <atomic>
#include <cstdint>

#include "common/clock.hpp"
#include "common/prefetch.hpp"
#include "common/protocol/key.hpp"
#include "common/protocol/reply.hpp"
#include "routing/core/delayed_flushes.hpp"

namespace keyway {

/// Tells any worker, without a lock, whether a key may have been written since a stamp was taken.
///
/// A write ticks the clock after it has run and before it is acknowledged. A value read after
/// taking a stamp is therefore no older than any acknowledged write, while the stamp is current.
/// Keys share stripes, so a stamp can lapse without need, but never the reverse.
class WriteClock {
 public:
  WriteClock();
  ~WriteClock();

  /// Until this is first called, writes leave the clock alone and workers share nothing through it.
  void start() { running_.store(true); }
  bool is_running() const { return running_.load(); }

  /// A write is on its way, and its `tick` should not have to wait for memory.
  void expect_tick(const Key& key) const {
    if (running_.load(std::memory_order_relaxed)) {
      prefetch_bytes(stripes_ + stripe_of(key));
    }
  }
  void tick(const Key& key) {
    if (running_.load()) {
      stripe(stripe_of(key)).fetch_add(1);
    }
  }

  /// Each ends every stamp.
  void begin_flush(std::chrono::seconds delay, Time now);
  void end_flush();

  /// Spans the copying of an item from one place to another. A flush reaches the two at different
  /// moments, so no copy may start during one, and a flush waits while `is_copying`.
  class Copying {
   public:
    explicit Copying(WriteClock& clock) : clock_(clock) {
      ++clock_.copying_;
      if (clock_.flushing_.load() != 0) {
        allowed_ = false;
        --clock_.copying_;
      }
    }
    Copying(const Copying&) = delete;
    Copying& operator=(const Copying&) = delete;
    ~Copying() {
      if (allowed_) {
        --clock_.copying_;
      }
    }

    /// A delayed flush cannot wait. Ask before the copy is sent, and again once it has arrived.
    bool allowed(Time now) const { return allowed_ && now < clock_.delayed_.earliest(now); }

   private:
    WriteClock& clock_;
    bool allowed_ = true;
  };
  bool is_copying() const { return copying_.load() != 0; }

  WriteStamp stamp(const Key& key) const { return stamp_of(stripe_of(key)); }
  bool is_current(WriteStamp stamp) const { return stamp_of(stamp.stripe).writes == stamp.writes; }
  /// Makes it one from before the latest write.
  static void void_stamp(WriteStamp& stamp) { --stamp.writes; }

  const DelayedFlushes& delayed_flushes() const { return delayed_; }

 private:
  static constexpr unsigned stripe_bits = 18;

  static std::uint32_t stripe_of(const Key& key) {
    return static_cast<std::uint32_t>(key.hash() >> (64 - stripe_bits));
  }
  std::atomic_ref<std::uint32_t> stripe(std::uint32_t index) const {
    return std::atomic_ref(stripes_[index]);
  }
  WriteStamp stamp_of(std::uint32_t index) const {
    return {index, stripe(index).load() + flushes_.load()};
  }

  std::uint32_t* stripes_;
  std::atomic<bool> running_{false};
  std::atomic<std::uint32_t> flushes_{0};
  /// Apart from what every hot read loads.
  alignas(64) std::atomic<std::uint32_t> copying_{0};
  std::atomic<std::uint32_t> flushing_{0};
  DelayedFlushes delayed_;
};

}  // namespace keyway
