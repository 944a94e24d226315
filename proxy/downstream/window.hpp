#pragma once

#include <bitset>
#include <cstddef>
#include <cstdint>
#include <memory>

#include "common/buffer/transit.hpp"
#include "common/intrusive_list.hpp"
#include "proxy/insight/observer.hpp"

namespace keyway {

/// One frame of a client, from its decoding until its reply is encoded.
class Slot : public insight::Observed, public ListHook, public transit::Allocated {
 public:
  enum class State : std::uint8_t {
    away,
    done,
    /// Its value came when there was no room for it. It is to be read again.
    let_go,
  };

  State state = State::away;
  bool repeated = false;
  /// Its value was about as large as had been allowed for.
  bool was_expected = false;
  /// The bytes that it holds or is expected to bring.
  std::size_t weight = 0;
};

/// One client's slots in request order, and the limits on them.
///
/// A few bytes of gets can ask for gigabytes, and a shared upstream connection must always be read.
/// So a client has few keys in flight at first, and later the fewer the larger its values have
/// been. When they turn out larger than there is room for, those that are not needed yet are let
/// go, and read again in their turn.
class Window {
 public:
  /// Values up to this size are never a reason to wait.
  static constexpr std::size_t small_value = std::size_t{16} << 10;
  static constexpr std::size_t full_allowance = std::size_t{2} << 20;

  /// What stands between the window and the client.
  struct Pressure {
    std::size_t unsent_bytes;
    bool over_budget;
    /// For the client's requests in flight and unsent replies together.
    std::size_t allowance;
    /// What the client may hold beyond its allowance, rather than have values read again.
    std::size_t loan;
  };

  bool empty() const { return slots_.empty(); }
  Slot& front() const { return slots_.front(); }
  std::size_t weight() const { return weight_; }

  /// What to expect of a client that has read nothing yet.
  void assume_value_size(std::size_t size);

  bool has_room(const Request& request, Pressure pressure) const;
  /// Whether an earlier request for the same key is unfinished, and one of the two is a write.
  bool conflicts(const Request& request);

  Slot& push(std::unique_ptr<Slot> slot);
  /// Takes note of the slot's reply. True if it is a large value, which needs `keep_if_room`.
  [[nodiscard]] bool land(Slot& slot);
  /// Lets the reply go if there is no room for it.
  void keep_if_room(Slot& slot, Pressure pressure);
  std::unique_ptr<Slot> pop();

  /// The next slot that was let go and that there is room for now, ready to be sent. Or null.
  Slot* next_to_repeat(Pressure pressure);
  /// For a client that has gone: they count as done.
  void forget_let_go();
  bool has_let_go() const { return let_go_ != 0; }

 private:
  /// The client's latest hit. It is `mixed` if that was large, and the one before was not.
  enum class Hits : std::uint8_t { none, small, mixed, large };

  void note_hit(std::size_t size);
  std::uint32_t limit_for(const Request& request, Pressure pressure) const;
  void set_weight(Slot& slot, Slot::State state, std::size_t weight);
  void mark(const Request& request);
  void clear_marks();
  bool is_written_later(const Slot& slot);

  IntrusiveList<Slot> slots_;
  std::size_t weight_ = 0;
  std::size_t expected_value_ = 0;
  std::uint32_t size_ = 0;
  std::uint32_t let_go_ = 0;
  bool has_read_ = false;
  Hits hits_ = Hits::none;
  bool has_had_small_reply_ = false;
  bool marked_ = false;
  /// A bit for each key in flight, by hash. They only say where a search is not needed.
  std::bitset<512> read_bits_;
  std::bitset<512> write_bits_;
};

}  // namespace keyway
