#include "proxy/sharing/keeper.hpp"

#include <algorithm>

#include "proxy/journal/own_keys.hpp"

namespace keyway::sharing {
namespace {

constexpr std::chrono::milliseconds keeper_patience{400};
/// A larger item is fetched only when it has changed.
constexpr std::size_t small_sheet_bytes = 1024;

ServerSettings for_keeper(ServerSettings settings) {
  config::Upstream& upstream = settings.upstream;
  upstream.timeout = std::min(upstream.timeout, keeper_patience);
  upstream.connect_timeout = std::min(upstream.connect_timeout, keeper_patience);
  return settings;
}

bool is_unfitting(const Reply& reply) {
  return reply.status == Status::invalid || reply.fault == Fault::unsupported ||
         reply.fault == Fault::server;
}

}  // namespace

Keeper::Keeper(const Member& member, Roster& roster, Listener listener)
    : member_(member),
      roster_(roster),
      link_(roster.new_link(for_keeper(member.link->settings()))),
      listener_(std::move(listener)) {}

Async<bool> Keeper::read() {
  const Time sent = asked_ = roster_.now();
  ++reads_;
  const Reply reply = co_await fetch();
  --reads_;
  take(reply, sent);
  listener_(*this);
  co_return answers();
}

Async<Reply> Keeper::fetch() {
  Subcall get({.command = Command::meta_get,
               .want = {.value = text_.size() <= small_sheet_bytes, .cas = true},
               .key = own_keys::record()},
              {});
  co_await get.ask(*link_);
  if (get.reply.ok() && !get.request.want.value) {
    if (get.reply.cas == version_ && get.reply.cas_unique_since <= heard_) {
      get.reply.value = Blob(text_);
    } else {
      get.request.want.value = true;
      co_await get.ask(*link_);
    }
  }
  co_return std::move(get.reply);
}

void Keeper::take(const Reply& reply, Time sent) {
  if (is_unfitting(reply) || !link_->has_cas()) {
    state_ = State::unfit;
    return;
  }
  if (!reply.ok() && reply.status != Status::not_found) {
    state_ = State::silent;
    return;
  }
  state_ = State::answers;
  heard_before_ = std::exchange(heard_, std::max(heard_, sent));
  member_.state->pace.learn_habit(link_->latency());
  version_ = reply.ok() ? std::optional(reply.cas) : std::nullopt;
  if (reply.value.view() != text_) {
    text_ = reply.value.view();
    sheet_ = read_sheet(text_);
    ++edition_;
  }
}

Async<bool> Keeper::store(const Sheet& next) {
  Subcall store(own_store(version_ ? Command::cas : Command::add, own_keys::record(),
                          sheet_text(next), item_life),
                {});
  store.request.cas = version_;
  store.start(*link_);
  co_await read();
  co_await store.finished();
  const Status status = store.reply.status;
  if (answers() && !store.reply.ok() && status != Status::exists && status != Status::not_found &&
      status != Status::not_stored) {
    give_up();
  }
  co_return store.reply.ok();
}

void Keeper::give_up() {
  state_ = State::silent;
  listener_(*this);
}

}  // namespace keyway::sharing
