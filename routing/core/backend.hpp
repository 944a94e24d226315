#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "common/protocol/release.hpp"
#include "routing/core/absence.hpp"
#include "routing/core/call.hpp"
#include "routing/core/write_clock.hpp"

namespace keyway {

/// Why a place must not serve what it holds under a key.
enum class Forget : std::uint8_t {
  /// It missed a write that is being acknowledged elsewhere.
  missed_write,
  /// So did the places that it is refilled from, which are not rid of the key at the same moment.
  missed_everywhere,
  /// Another place has missed a delete that this one has taken. Only its mark is made to last.
  delete_missed_elsewhere,
  /// A write has not come there, and nothing will read there until it has. Only hot copies end.
  hot_copies,
};

/// What a route that copies between its places tells them, when it has been told `why`.
inline Forget everywhere(Forget why) {
  return why == Forget::missed_write ? Forget::missed_everywhere : why;
}

inline ServerId server_id(std::string_view address) {
  return ServerId{hash_bytes(address)};
}

/// Where routes end: one server as one worker sees it, or the local store.
class Backend {
 public:
  enum class Tokens : std::uint8_t { as_planned, tagged };

  Backend(ServerId id, WriteClock& clock) : id_(id), tag_id_(id), clock_(clock) {}
  virtual ~Backend() = default;

  void send(Call& call, Tokens tokens = Tokens::as_planned) {
    call.resent = false;
    call.tagged = tags_tokens_ || call.directives.stand_in || tokens == Tokens::tagged;
    if (call.tagged) {
      shift_tokens(call.request, -cas_tag());
    }
    if (call.directives.stamped) {
      call.stamp = clock_.stamp(call.request.key);
    }
    if (call.request.is_write()) {
      clock_.expect_tick(call.request.key);
    }
    submit(call);
  }

  /// From now on no worker gets the present value of `key` from here. It does not wait for I/O.
  void forget(const Key& key, Forget why) {
    if (why != Forget::hot_copies) {
      drop(key, why);
    }
    clock_.tick(key);
  }

  /// Whether its CAS tokens say that they are its own, and by what name. Those of a stand-in always
  /// do. See Plan::tag_of.
  void tag_tokens(std::optional<ServerId> as) {
    tags_tokens_ = as.has_value();
    tag_id_ = as.value_or(tag_id_);
  }

  /// What a read shows as the CAS of an item that has this one here.
  std::uint64_t token_for_clients(std::uint64_t cas) const {
    return tags_tokens_ && cas != 0 ? cas + cas_tag() : cas;
  }

  /// False for a token that is surely a server's own number.
  static bool may_be_tagged(std::uint64_t token) { return token >= least_tag; }

  /// False while requests would fail at once.
  virtual bool available() const = 0;
  /// Whether it is there, though it may not be serving.
  virtual bool answers() const { return true; }
  /// Has that found out anew.
  virtual void check() {}
  virtual Absence absence() const { return {}; }
  /// Whether other processes can learn of the writes that it misses.
  virtual bool is_shared() const { return false; }
  /// Nothing unless its server has named a version of memcached.
  virtual std::optional<Release> release() const { return std::nullopt; }
  /// Has the server asked for its version, if that is due. True while the first answer is worth
  /// waiting for.
  virtual bool ask_release() { return false; }
  ServerId id() const { return id_; }

 protected:
  /// Ends in `complete`, once the call's reply is in place.
  virtual void submit(Call& call) = 0;
  virtual void drop(const Key& key, Forget why) = 0;

  void complete(Call& call) {
    if (call.tagged) {
      shift_tokens(call.request, cas_tag());
      if (call.reply.cas != 0) {
        call.reply.cas += cas_tag();
      }
    }
    if (call.request.is_write()) {
      clock_.tick(call.request.key);
    }
    call.reply.server = id_;
    call.reply.stamp = call.stamp;
    Cover* const cover = std::exchange(call.cover, nullptr);
    if (cover != nullptr &&
        (call.reply.failed() || (call.request.is_write() && absence().outage != 0))) {
      cover->take_over(call, *this);
    } else {
      call.finish();
    }
  }

 private:
  static constexpr std::uint64_t least_tag = std::uint64_t{1} << 51;

  /// A tagged token is the server's plus this, so it rises with that. At any other server it turns
  /// into a number that no item has. It has 52 bits, because some clients keep tokens in doubles.
  std::uint64_t cas_tag() const { return (static_cast<std::uint64_t>(tag_id_) >> 12) | least_tag; }

  static void shift_tokens(Request& request, std::uint64_t by) {
    for (std::optional<std::uint64_t>* token : {&request.cas, &request.new_cas}) {
      if (*token) {
        **token += by;
      }
    }
  }

  ServerId id_;
  ServerId tag_id_;
  WriteClock& clock_;
  bool tags_tokens_ = false;
};

}  // namespace keyway
