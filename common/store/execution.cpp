#include "common/store/execution.hpp"

#include <algorithm>

#include "common/store/counter.hpp"
#include "common/store/description.hpp"

namespace keyway::store {

Second deadline_of(Expiry expiry, Second now) {
  if (expiry.never()) {
    return never;
  }
  const std::int64_t remaining = expiry.remaining(Time{std::chrono::seconds{now}}).count();
  // Zero is past by every thread's clock.
  return remaining <= 0 ? 0
                        : static_cast<Second>(std::min<std::int64_t>(now + remaining, never - 1));
}

Status Execution::run() {
  switch (request_.operation()) {
    case Operation::read:
      return read();
    case Operation::store:
      return store();
    case Operation::remove:
      return remove();
    case Operation::arithmetic:
      return count();
    case Operation::debug:
    case Operation::keyless:
      break;
  }
  return debug();
}

Status Execution::give_up() {
  shard_.count_out_of_memory();
  drop_superseded();
  return request_.operation() == Operation::read ? Status::not_found : Status::out_of_memory;
}

Status Execution::read() {
  const bool created = item_ == nullptr;
  if (created) {
    if (!request_.create || is_held()) {
      return Status::not_found;
    }
    if (const Status status = put(draft({}, 0, never)); status != Status::ok) {
      return status;
    }
  }

  const bool wins = apply_expiry_steps(created);
  // No classic reply shows these two, but a route that copies the item must know.
  reply_.stale = item_->stale;
  reply_.token_taken = item_->token_taken;
  if (request_.command == Command::meta_get) {
    reply_.won = (wins || item_->stale) && !item_->token_taken;
    item_->token_taken = reply_.won || reply_.token_taken;
  }
  reply_.fetched = item_->fetched;
  reply_.last_access = std::chrono::duration<std::uint32_t>{item_->idle(shard_.now())};
  if (request_.want.value) {
    std::optional<Blob> lent = values_ == Values::lent ? shard_.lend_value(*item_) : std::nullopt;
    reply_.value = lent ? std::move(*lent) : copy_value();
  }
  if (!request_.no_bump) {
    item_->fetched = true;
    item_->note_use(shard_.now());
  }
  return Status::ok;
}

Status Execution::store() {
  if (request_.value.size() > max_value_bytes_) {
    drop_superseded();
    return Status::too_large;
  }
  switch (request_.mode) {
    case StoreMode::append:
    case StoreMode::prepend:
      return concatenate();
    case StoreMode::add:
      if (found_ != nullptr) {
        found_->note_use(shard_.now());
        return Status::not_stored;
      }
      break;
    case StoreMode::set:
    case StoreMode::replace:
      if (request_.cas) {
        return compare_and_store();
      }
      if (request_.mode == StoreMode::replace && item_ == nullptr) {
        return Status::not_stored;
      }
      break;
  }
  return put(draft(request_.value.view(), request_.flags, deadline(request_.expiry)));
}

Status Execution::compare_and_store() {
  if (item_ == nullptr) {
    return Status::not_found;
  }
  if (request_.cas != 0U && !cas_differs(false)) {
    return put(draft(request_.value.view(), request_.flags, deadline(request_.expiry)));
  }
  if (!request_.invalidate || request_.cas == 0U || request_.cas > shard_.cas_of(*item_)) {
    return Status::exists;
  }
  // A late value is better than an older one, but it renews neither the expiry nor the token.
  const bool token_taken = item_->token_taken;
  const Status status = put(draft(request_.value.view(), request_.flags, item_->expiry));
  if (status == Status::ok) {
    item_->stale = true;
    item_->token_taken = token_taken;
  }
  return status;
}

Status Execution::concatenate() {
  if (item_ == nullptr) {
    return request_.create && !is_held()
               ? put(draft(request_.value.view(), request_.flags, deadline(request_.create)))
               : Status::not_stored;
  }
  if (cas_differs(true)) {
    return Status::exists;
  }
  if (item_->value_size() + request_.value.size() > max_value_bytes_) {
    return Status::not_stored;
  }
  item_->note_use(shard_.now());  // So that making room for the longer value spares this one.
  Draft joined = draft({}, item_->flags(), item_->expiry);
  joined.keeps_old_value = true;
  (request_.mode == StoreMode::prepend ? joined.before : joined.after) = request_.value.view();
  return put(joined);
}

Status Execution::remove() {
  if (item_ == nullptr) {
    return Status::not_found;
  }
  if (cas_differs(false)) {
    return Status::exists;
  }
  if (request_.invalidate || request_.empties) {
    return leave_item();
  }
  if (const Second until = deadline(request_.hold); until != never) {
    shard_.hold(*item_, until);
  } else {
    shard_.erase(*item_, hash_);
  }
  return Status::ok;
}

Status Execution::leave_item() {
  Draft empty = draft({}, request_.flags, deadline(request_.expiry));
  if (!request_.invalidate && !empty.cas) {
    empty.cas = shard_.cas_of(*item_);  // As in memcached, emptying alone keeps the CAS.
  }
  const Status status = request_.empties ? put(empty) : make_room_for_cas();
  if (status == Status::ok && request_.invalidate) {
    if (request_.expiry) {
      shard_.set_expiry(*item_, deadline(request_.expiry));
    }
    item_->stale = true;
    item_->token_taken = false;
    shard_.renew_cas(*item_, request_.new_cas);
  }
  reply_.cas = 0;  // No server tells the CAS that a delete leaves.
  return status;
}

Status Execution::count() {
  if (item_ == nullptr) {
    return create_counter();
  }
  if (item_->value_size() == 0 || is_chunked_in_memcached(*item_)) {
    return Status::non_numeric;
  }
  if (cas_differs(true)) {
    return Status::exists;
  }
  const std::optional<std::uint64_t> old = parse_counter(copy_value().view());
  if (!old) {
    return Status::non_numeric;
  }

  const std::uint64_t number =
      request_.decrement ? *old - std::min(*old, request_.delta) : *old + request_.delta;
  const Digits digits(number);
  item_->note_use(shard_.now());
  if (digits.view().size() <= item_->value_size() && shard_.may_change_in_place(*item_)) {
    if (make_room_for_cas() != Status::ok) {
      return Status::out_of_memory;
    }
    Cursor value = shard_.value_of(*item_);
    value.write(digits.view());
    value.advance(item_->value_size() - digits.view().size(),
                  [](std::span<char> run) { std::ranges::fill(run, ' '); });
    shard_.renew_cas(*item_, request_.new_cas);
  } else if (put(draft(digits.view(), item_->flags(), item_->expiry)) != Status::ok) {
    return Status::out_of_memory;
  }
  reply_.number = number;
  apply_expiry_steps(false);
  return Status::ok;
}

Status Execution::create_counter() {
  if (!request_.create) {
    return Status::not_found;
  }
  if (is_held()) {
    return Status::not_stored;
  }
  const Status status = put(draft(Digits(request_.initial).view(), 0, never));
  if (status == Status::ok) {
    reply_.number = request_.initial;
    apply_expiry_steps(true);
  }
  return status;
}

Status Execution::debug() {
  if (item_ == nullptr) {
    return Status::not_found;
  }
  report_item();
  reply_.value = describe(*item_, reply_.cas, shard_.now());
  return Status::ok;
}

bool Execution::cas_differs(bool zero_is_none) const {
  return request_.cas && *request_.cas != shard_.cas_of(*item_) &&
         (*request_.cas != 0 || !zero_is_none);
}

Second Execution::deadline(const std::optional<Expiry>& expiry) const {
  return expiry ? deadline_of(*expiry, shard_.now()) : never;
}

Draft Execution::draft(std::string_view value, std::uint32_t flags, Second expiry) const {
  return {.key = request_.key.view(),
          .hash = hash_,
          .flags = flags,
          .expiry = expiry,
          .before = value,
          .cas = request_.new_cas};
}

Status Execution::put(const Draft& draft) {
  Item* written = shard_.put(draft, found_, reservation_);
  if (written == nullptr) {
    return Status::out_of_memory;
  }
  found_ = item_ = written;
  report_item();
  return Status::ok;
}

Status Execution::make_room_for_cas() {
  if (!request_.new_cas || item_->holds_cas()) {
    return Status::ok;
  }
  const Item old = *item_;
  Draft same = draft({}, item_->flags(), item_->expiry);
  same.keeps_old_value = true;
  const Status status = put(same);
  item_->fetched = old.fetched;
  item_->stale = old.stale;
  item_->token_taken = old.token_taken;
  item_->set_accessed(shard_.now() - old.idle(shard_.now()));
  return status;
}

void Execution::drop_superseded() {
  const bool is_set = request_.command == Command::set || request_.command == Command::meta_set;
  if ((is_set || request_.operation() == Operation::remove) && item_ != nullptr) {
    shard_.erase(*item_, hash_);
  }
}

bool Execution::apply_expiry_steps(bool created) {
  report_item();
  if (!request_.expiry && !request_.create && !request_.recache) {
    return false;
  }
  bool wins = created;
  bool reported = false;
  const auto apply = [&](ExpiryStep step) {
    if (step == ExpiryStep::update && request_.expiry) {
      shard_.set_expiry(*item_, deadline(request_.expiry));
    } else if (step == ExpiryStep::create && created) {
      shard_.set_expiry(*item_, deadline(request_.create));
    } else if (step == ExpiryStep::recache && request_.recache && !request_.recache->never()) {
      wins = wins || item_->expiry < deadline(request_.recache);
    } else if (step == ExpiryStep::report) {
      report_ttl();
      reported = true;
    }
  };
  constexpr std::array usual = {ExpiryStep::update, ExpiryStep::create, ExpiryStep::recache,
                                ExpiryStep::report};
  const bool is_ordered = request_.expiry_steps != decltype(usual){};
  std::ranges::for_each(is_ordered ? request_.expiry_steps : usual, apply);
  if (!reported) {
    report_ttl();
  }
  return wins;
}

void Execution::report_item() {
  reply_.flags = item_->flags();
  reply_.size = item_->value_size();
  reply_.cas = shard_.cas_of(*item_);
  report_ttl();
}

void Execution::report_ttl() {
  const Second expiry = item_->expiry;
  reply_.ttl = expiry == never ? Reply::forever
                               : std::chrono::seconds{expiry - std::min(expiry, shard_.now())};
}

Blob Execution::copy_value() const {
  const std::size_t size = item_->value_size();
  if (size == 0) {
    return {};
  }
  Blob value = Blob::with_capacity(size);
  shard_.value_of(*item_).read(value.spare().first(size));
  value.commit(size);
  return value;
}

}  // namespace keyway::store
