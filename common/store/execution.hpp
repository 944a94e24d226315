#pragma once

#include <cstddef>

#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"
#include "common/store/shard.hpp"

namespace keyway::store {

/// The second from which an item with this expiry is gone.
Second deadline_of(Expiry expiry, Second now);

/// One try at one request that has a key, under its shard's lock. This is what each command means.
class Execution {
 public:
  Execution(Shard& shard, const Request& request, Hash hash, Reply& reply, Reservation& reservation,
            std::size_t max_value_bytes, Values values)
      : shard_(shard),
        request_(request),
        hash_(hash),
        reply_(reply),
        reservation_(reservation),
        max_value_bytes_(max_value_bytes),
        values_(values),
        found_(shard.find(request.key.view(), hash)),
        item_(found_ != nullptr && !found_->held ? found_ : nullptr) {}

  /// After `out_of_memory` nothing has changed, in the shard or in the reply: fill the reservation
  /// and try again, or else `give_up`.
  Status run();
  Status give_up();

 private:
  Status read();
  Status store();
  Status compare_and_store();
  Status concatenate();
  Status remove();
  Status leave_item();
  Status count();
  Status create_counter();
  Status debug();

  bool is_held() const { return found_ != item_; }
  /// Whether the request names a CAS other than the item's. Some commands take zero for none.
  bool cas_differs(bool zero_is_none) const;
  Second deadline(const std::optional<Expiry>& expiry) const;
  Draft draft(std::string_view value, std::uint32_t flags, Second expiry) const;
  Status put(const Draft& draft);
  /// Before a change in place: moves the item, as it is, if it has no room for the request's CAS.
  Status make_room_for_cas();
  /// A set or delete that fails must not leave the value that it was meant to be rid of.
  void drop_superseded();

  /// Applies T, N and R in their order, and reports the item. True if that wins the token.
  bool apply_expiry_steps(bool created);
  void report_item();
  void report_ttl();
  Blob copy_value() const;

  Shard& shard_;
  const Request& request_;
  Hash hash_;
  Reply& reply_;
  Reservation& reservation_;
  std::size_t max_value_bytes_;
  Values values_;
  /// What the shard has under the key.
  Item* found_;
  /// The same, unless that is only a delete hold.
  Item* item_;
};

}  // namespace keyway::store
