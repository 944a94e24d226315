#include "proxy/sharing/keeper.hpp"

#include <algorithm>

#include "common/log.hpp"
#include "proxy/journal/own_keys.hpp"

namespace keyway::sharing {
namespace {

constexpr std::size_t keeper_count = 3;
constexpr int most_changes = 8;

}  // namespace

Async<bool> Keeper::read() {
  const std::shared_ptr<Link> link = link_;
  const Time sent = asked_ = roster_.now();
  ++reads_;
  Subcall get(own_read(own_keys::board()), {});
  co_await get.ask(*link);
  --reads_;
  heard_before_ = std::exchange(heard_, std::max(heard_, sent));
  const Board before = board_;
  take(get.reply);
  listener_(*this, before);
  co_return answers_;
}

void Keeper::take(const Reply& reply) {
  answers_ = reply.ok() || reply.status == Status::not_found;
  if (!answers_) {
    return;
  }
  version_ = reply.ok() ? std::optional(reply.cas) : std::nullopt;
  const bool foreign = board_.read(reply.value.view()) == Board::Reading::unknown_version;
  if (foreign && !is_foreign_) {
    log::warning("server " + state_->address +
                 " has a shared journal of an unknown version: it is ignored, and left as it is");
  }
  is_foreign_ = foreign;
  // Without CAS, a board cannot be changed safely.
  answers_ = !foreign && version_ != 0U;
}

Async<bool> Keeper::replace(Board next) {
  if (!answers_) {
    co_return false;
  }
  const std::shared_ptr<Link> link = link_;
  next.epoch = next.epoch != 0 ? next.epoch : roster_.new_id();
  Subcall store(
      own_store(version_ ? Command::cas : Command::add, own_keys::board(), next.text(), log_life),
      {});
  store.request.cas = version_;
  store.start(*link);
  co_await read();
  co_await store.finished();
  co_return store.reply.ok();
}

Async<bool> Keeper::change(std::function<void(Board&)> edit) {
  for (int attempt = 0; attempt < most_changes && answers_; ++attempt) {
    Board next = board_;
    edit(next);
    if (next.logs == board_.logs) {
      co_return true;
    }
    const bool stored = co_await replace(std::move(next));
    if (stored) {
      co_return true;
    }
  }
  co_return false;
}

Detached poll(KeeperPtr keeper) {
  co_await keeper->read();
}

void remove_pages(Link& link, const Log& log, std::uint32_t end) {
  for (std::uint32_t page = log.first; page < end; ++page) {
    tell(link, own_removal(own_keys::page(log.id, page)));
  }
}

std::vector<MemberId> choose_keepers(const std::map<MemberId, Member>& members) {
  // The ids are hashes, so a pool's lowest few change little when its servers do.
  std::map<std::string_view, std::size_t> taken;
  std::vector<std::pair<std::size_t, MemberId>> ranked;
  for (const auto& [id, member] : members) {
    if (!member.link->settings().away) {
      ranked.emplace_back(taken[member.pool]++, id);
    }
  }
  std::ranges::sort(ranked);
  std::vector<MemberId> chosen(std::min(keeper_count, ranked.size()));
  std::ranges::transform(std::span(ranked).first(chosen.size()), chosen.begin(),
                         [](const auto& each) { return each.second; });
  return chosen;
}

}  // namespace keyway::sharing
