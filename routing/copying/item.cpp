#include "routing/copying/item.hpp"

#include "routing/core/marks.hpp"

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

void cap_ttl(Request& request, std::chrono::seconds limit, Time now) {
  if (limit.count() == 0) {
    return;
  }
  if ((request.operation() == Operation::store || request.empties) && !request.expiry) {
    request.expiry = Expiry{};
  }
  if (request.expiry) {
    request.expiry = request.expiry->capped(limit, now);
  }
  if (request.create) {
    request.create = request.create->capped(limit, now);
  }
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

bool has_missed(const Reply& reply) {
  return reply.failed() || reply.status == Status::too_large ||
         reply.status == Status::out_of_memory;
}

bool removes(const Request& write, Time now) {
  return write.operation() == Operation::remove ||
         (write.expiry && !write.expiry->never() && write.expiry->remaining(now).count() <= 0);
}

std::optional<Request> passed_on(const Request& write, const Reply& decided) {
  if (!decided.ok()) {
    const Request remove{.command = Command::remove, .key = write.key};
    return decided.maybe_executed ? std::optional(remove) : std::nullopt;
  }
  Request next = write;
  next.cas.reset();
  next.want = {};
  switch (write.operation()) {
    case Operation::store:
      if (write.invalidate) {
        return Request{.command = Command::remove, .key = write.key};
      }
      next.create.reset();
      if (!write.is_cumulative()) {
        next.command = Command::set;
        next.mode = StoreMode::set;
      }
      break;
    case Operation::arithmetic:
      next.want.value = true;
      if (decided.number != write.initial) {
        next.create.reset();
      }
      break;
    case Operation::read:
      if (makes_lease(write, decided)) {
        next.want.cas = true;
        break;
      }
      if (!write.expiry) {
        return std::nullopt;
      }
      return Request{.command = Command::touch, .expiry = write.expiry, .key = write.key};
    default:
      break;
  }
  return next;
}

Async<bool> exchange_token(Call& write, Route& giver, const Directives& at_giver, Route& decider,
                           const Reply* deciders_item) {
  Subcall copy(whole_item(write.request.key), at_giver);
  co_await copy.ask(giver);
  if (!copy.reply.ok() || copy.reply.cas != write.request.cas) {
    co_return false;
  }
  Subcall read(copy.request, own(write));
  if (deciders_item == nullptr) {
    co_await read.ask(decider);
  }
  const Reply& item = deciders_item != nullptr ? *deciders_item : read.reply;
  const bool is_equal =
      item.ok() && item.flags == copy.reply.flags && item.value.view() == copy.reply.value.view();
  write.request.cas = is_equal ? item.cas : copy.reply.cas;
  co_return !is_equal;
}

bool is_same_mark(const Mark& one, const Mark& other) {
  return Marks::lasting(one.id) == Marks::lasting(other.id) && one.id != MarkId::none;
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
