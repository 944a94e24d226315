#pragma once

#include <chrono>

#include "routing/core/async.hpp"
#include "routing/core/route.hpp"

// The requests by which routes look at an item and copy it.
namespace keyway {

/// A read of all that a copy of the item needs. It leaves the recache token where it is.
Request whole_item(const Key& key);
/// A read of an item's CAS alone, which does not count as a use of it.
Request peek_at(const Key& key);
/// The expiry that leaves a copy `less` time than `item` has.
Expiry expiry_after(const Reply& item, std::chrono::seconds less, Time now);
/// A set or add of `item` under `key`.
Request store_of(const Key& key, const Reply& item, StoreMode mode, Expiry expiry);

/// Shortens every time to live that `request` would give an item to `limit`, unless that is zero.
void cap_ttl(Request& request, std::chrono::seconds limit, Time now);

/// Whether a copy of this hit would mean the same as the original. It would not for a stale item
/// or for the empty placeholder of `mg N`.
bool is_copyable(const Reply& hit);
/// Whether it is the empty item of `mg N`, whose token one client holds.
bool is_lease(const Reply& item);
/// Whether the write has just made one.
bool makes_lease(const Request& write, const Reply& reply);
/// Whether it has no more than `left` to live.
bool expires_within(const Reply& item, std::chrono::seconds left);
/// Whether a replica is in line after a write that overwrites or deletes.
bool took_effect(const Reply& reply);
/// Whether the place that has answered a write so may still hold what it had before.
bool has_missed(const Reply& reply);
/// Whether it removes the item, or marks it stale: by a delete, or by an expiry in the past.
bool removes(const Request& write, Time now);

/// What another place is sent, if anything, once one has answered `write` with `decided`. It has no
/// token, which would mean nothing there, and never lets a place that lacks the item make up a
/// different one. If the outcome is not known, it is a delete.
std::optional<Request> passed_on(const Request& write, const Reply& decided);

/// If the write's token is that of the copy in `giver`, and that equals the item in `decider`, the
/// write gets the item's token. True if the token is the copy's, and the two differ. The item is
/// read unless it is given. The caller holds the key's lock.
Async<bool> exchange_token(Call& write, Route& giver, const Directives& at_giver, Route& decider,
                           const Reply* deciders_item = nullptr);

/// False if either could not be read.
bool is_same_mark(const Mark& one, const Mark& other);

/// For a further request about the key of `call`, which does not carry that one's mark.
Directives unmarked(const Call& call, MarkRead mark_read = MarkRead::none);
/// The same, for a read that keyway makes for itself.
Directives own(const Call& call, MarkRead mark_read = MarkRead::none);

}  // namespace keyway
