#include "routing/copying/item.hpp"

namespace keyway {

Request whole_item(const Key& key) {
  return {.command = Command::get,
          .want = {.value = true, .flags = true, .cas = true, .ttl = true},
          .key = key};
}

Request peek_at(const Key& key) {
  return {.command = Command::meta_get, .want = {.cas = true}, .no_bump = true, .key = key};
}

Expiry expiry_after(const Reply& item, std::chrono::seconds less, Time now) {
  const std::chrono::seconds ttl = item.ttl.value_or(Reply::forever);
  return ttl == Reply::forever ? Expiry{} : Expiry::after(ttl - less, now);
}

Request store_of(const Key& key, const Reply& item, StoreMode mode, Expiry expiry) {
  return {.command = mode == StoreMode::add ? Command::add : Command::set,
          .mode = mode,
          .flags = item.flags,
          .expiry = expiry,
          .value = item.value,
          .key = key};
}

bool is_copyable(const Reply& hit) {
  return hit.ok() && !hit.stale && (!hit.token_taken || hit.size != 0);
}

bool is_lease(const Reply& item) {
  return item.ok() && !item.stale && item.token_taken && item.size == 0 && item.flags == 0;
}

bool makes_lease(const Request& write, const Reply& reply) {
  return write.create && reply.won && !reply.stale && reply.size == 0;
}

bool expires_within(const Reply& item, std::chrono::seconds left) {
  return item.ttl && *item.ttl != Reply::forever && *item.ttl <= left;
}

bool took_effect(const Reply& reply) {
  return reply.ok() || reply.status == Status::not_found;
}

bool removes(const Request& write, Time now) {
  return write.operation() == Operation::remove ||
         (write.expiry && !write.expiry->never() && write.expiry->remaining(now).count() <= 0);
}

bool is_same_mark(const Mark& one, const Mark& other) {
  return one.id == other.id && one.id != MarkId::none;
}

Directives unmarked(const Call& call, MarkRead mark_read) {
  Directives directives = call.directives;
  directives.mark = MarkId::none;
  directives.mark_read = mark_read;
  return directives;
}

Directives own(const Call& call, MarkRead mark_read) {
  Directives directives = unmarked(call, mark_read);
  directives.own = true;
  return directives;
}

}  // namespace keyway
