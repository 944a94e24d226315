#include "routing/chunks/writer.hpp"

#include "routing/copying/item.hpp"

namespace keyway::chunks {
namespace {

/// A write that overlaps another can replace its index without having seen it. So each looks, this
/// much later, whether its own is still there. Past `most_sweeps`, further ones look at once.
constexpr std::chrono::milliseconds sweep_delay{500};
constexpr std::size_t most_sweeps = 1024;
/// For an append that other processes keep overtaking.
constexpr int most_concatenations = 64;
constexpr std::chrono::seconds concatenation_patience{2};

Blob joined(std::string_view front, std::string_view back) {
  Blob both = Blob::with_capacity(front.size() + back.size());
  both.append(front);
  both.append(back);
  return both;
}

/// The store that gives the item `value`, and is otherwise like `concatenation`.
Request as_store(const Request& concatenation, StoreMode mode, Blob value) {
  Request store = concatenation;
  const Command classic = mode == StoreMode::add ? Command::add : Command::cas;
  store.command = concatenation.is_meta() ? Command::meta_set : classic;
  store.mode = mode;
  store.value = std::move(value);
  return store;
}

}  // namespace

Async<Reply> Writer::write(const Call& call) {
  if (call.request.operation() == Operation::store && needs_pieces(call.request.value.view())) {
    co_return co_await write_in_pieces(call);
  }
  Subcall write(call.request, call.directives);
  Request& request = write.request;
  // Emptying would keep the CAS, and so let an append that has read the old value store it again.
  const bool replaces = request.empties && !request.invalidate;
  if (replaces) {
    request.command = Command::meta_set;
    request.mode = request.cas ? StoreMode::set : StoreMode::replace;
    request.empties = false;
  }
  Reply reply = co_await write_item(write);
  if (replaces && reply.status == Status::not_stored) {
    reply.status = Status::not_found;
  }
  co_return reply;
}

/// Carries out the write, and has the pieces of the item that it meets go the same way.
Async<Reply> Writer::write_item(Subcall& write) {
  Subcall look = Reader::look_at(write);
  look.start(to_);
  if (!to_.keeps_order()) {
    co_await look.finished();
  }
  co_await write.ask(to_);
  co_await look.finished();
  const Request& request = write.request;
  const bool keeps_item =
      request.operation() == Operation::read ||
      (request.operation() == Operation::remove && request.invalidate && !request.empties);
  const std::optional<Index> old = index_in(look);
  if (old && write.reply.ok() && !keeps_item) {
    co_await pieces_.remove(*old, write);
  } else if (old && write.reply.ok() && request.expiry) {
    Reply touched = co_await pieces_.touch(*old, write);
    if (touched.failed()) {
      write.reply = std::move(touched);
    }
  }
  if (old && write.reply.failed()) {
    sweep(write, *old);
  }
  co_return std::move(write.reply);
}

Async<Reply> Writer::write_in_pieces(const Call& call) {
  const Request& request = call.request;
  const Index index = Index::of(context_.ids.next(), request.value.view(), sizes_.piece);
  Subcall write(request, call.directives);
  Reply reply = co_await pieces_.store(index, call);
  reply.maybe_executed = false;
  if (reply.ok()) {
    write.request.value = index.text(request.key);
    reply = co_await write_item(write);
  } else if (!call.is_conditional()) {
    // As in memcached, a set that is refused does not leave the old value to be read.
    write.request = {.command = Command::remove, .key = request.key};
    co_await write_item(write);
  }
  if (reply.ok() || reply.failed()) {
    context_.counters.add(Count::chunked_writes, reply.ok() ? 1 : 0);
    sweep(write, index);
  } else {
    co_await pieces_.remove(index, call);
  }
  co_return reply;
}

/// Removes the pieces unless the key has their index. It takes what it needs of `about` before it
/// first waits.
Detached Writer::sweep(const Call& about, Index index) {
  const Background::Task task = route_.background_task();
  Subcall look = Reader::look_at(about);
  look.directives.holds_lock = false;
  look.directives.unawaited = true;
  if (sweeps_ < most_sweeps) {
    ++sweeps_;
    Wakeup pause(context_.background);
    co_await pause.wait(sweep_delay);
    --sweeps_;
  }
  co_await look.ask(to_);
  if (!look.reply.failed() && !look.reply.unsure && index_in(look) != index) {
    look.directives.own = false;
    co_await pieces_.remove(index, look);
  }
}

/// A plain append could land on an index, so each is conditional on the item that it has seen.
Async<Reply> Writer::concatenate(WriteScope& scope) {
  // These two are seen to here, so that the size is that of the whole value.
  const std::optional<Expiry> create = std::exchange(scope.request.create, std::nullopt);
  scope.request.want.size = false;
  const Time limit = context_.scheduler.now() + concatenation_patience;
  for (int attempt = 0; attempt < most_concatenations && context_.scheduler.now() < limit;
       ++attempt) {
    Reply reply = co_await concatenate_once(scope, create);
    if (reply.status != Status::exists || scope.request.cas.value_or(0) != 0) {
      co_return reply;
    }
  }
  co_return KeyLock::gave_up();
}

/// The answer is `exists` if another write has come between its read and its write.
Async<Reply> Writer::concatenate_once(const Call& call, std::optional<Expiry> create) {
  const Request& request = call.request;
  Subcall read(whole_item(request.key), unmarked(call));
  std::optional<Index> index;
  Reply item = co_await reader_.read(read, &index);
  if (item.stale) {
    // This read keeps the recache token, since handing that back can change the item's CAS.
    read.request.command = Command::meta_get;
    item = co_await reader_.read(read, &index);
  }
  if (item.status == Status::not_found && create) {
    Subcall add(as_store(request, StoreMode::add, request.value), call.directives);
    add.request.expiry = create;
    add.request.cas.reset();
    Reply added = co_await write(add);
    added.size = static_cast<std::uint32_t>(request.value.size());
    co_return added.status == Status::not_stored ? Reply::of(Status::exists) : std::move(added);
  }
  if (item.failed()) {
    item.maybe_executed = false;
    co_return item;
  }
  if (!item.ok() || item.value.size() + request.value.size() > sizes_.largest_value) {
    co_return Reply::of(Status::not_stored);
  }
  Blob value = request.mode == StoreMode::append ? joined(item.value.view(), request.value.view())
                                                 : joined(request.value.view(), item.value.view());
  const auto outcome = [size = static_cast<std::uint32_t>(value.size()), create](Reply reply,
                                                                                 Status vanished) {
    reply.size = size;
    if (reply.status == vanished) {
      reply.status = create ? Status::exists : Status::not_stored;
    }
    return reply;
  };
  Subcall store(request, call.directives);
  store.request.cas = request.cas.value_or(0) != 0 ? request.cas : item.cas;
  // A route with several places may repeat an append on another, where the key can have an index.
  if (!index && !needs_pieces(value.view()) && to_.keeps_order()) {
    co_await store.ask(to_);
    co_return outcome(std::move(store.reply), Status::not_stored);
  }
  if (!item.ttl) {
    co_return Reply::failure(Fault::unsupported,
                             "append and prepend under this chunk route need a meta pool");
  }
  store.request = as_store(store.request, StoreMode::set, std::move(value));
  store.request.flags = item.flags;
  store.request.expiry = expiry_after(item, {}, context_.scheduler.now());
  item = {};
  Reply reply = co_await write(store);
  co_return outcome(std::move(reply), Status::not_found);
}

}  // namespace keyway::chunks
