#include "proxy/sharing/log_copy.hpp"

#include <array>
#include <numeric>

#include "common/protocol/tokens.hpp"
#include "proxy/journal/own_keys.hpp"
#include "routing/copying/item.hpp"

namespace keyway::sharing {
namespace {

/// The counter's bits from here on count the seals.
constexpr std::uint64_t seal_bit = std::uint64_t{1} << 44U;
/// A writer that has not heard of the seal may be halfway through an append.
constexpr int most_counts = 4;

/// Pages take these sizes in turn. A full memcached has about 1 MiB for each size of item that the
/// application does not use, and its sizes are a quarter apart.
constexpr auto page_sizes =
    std::to_array<std::size_t>({4000, 5000, 6250, 7800, 9750, 12200, 15250, 19000, 23800, 29800});
constexpr std::size_t turn_bytes = std::accumulate(page_sizes.begin(), page_sizes.end(), 0UL);

std::size_t page_at(std::uint64_t offset) {
  std::size_t page = offset / turn_bytes * page_sizes.size();
  for (offset %= turn_bytes; offset >= page_sizes[page % page_sizes.size()]; ++page) {
    offset -= page_sizes[page % page_sizes.size()];
  }
  return page;
}

}  // namespace

std::size_t LogCopy::pages() const {
  return page_at(bytes_) + 1;
}

Request LogCopy::counting(std::uint64_t delta) const {
  return {.command = Command::incr,
          .want = {.value = true},
          .delta = delta,
          .key = own_keys::count(log_)};
}

void LogCopy::take_count(const Reply& reply) {
  if (reply.ok()) {
    bytes_ = reply.number % seal_bit;
    finding_ = reply.number >= seal_bit ? Finding::sealed : Finding::open;
  } else {
    finding_ = reply.failed() ? Finding::silent : Finding::gone;
  }
}

void LogCopy::create() const {
  tell(keeper_->link(), own_store(Command::add, own_keys::count(log_), "0", item_life));
}

Async<bool> LogCopy::append(std::span<const std::string> texts, std::size_t limit) {
  Link& link = keeper_->link();
  std::uint64_t end = bytes_;
  for (const std::string& text : texts) {
    const std::size_t page = page_at(end);
    end += text.size();
    if (end > limit) {
      continue;
    }
    if (std::exchange(page_, page) != page) {
      tell(link, own_store(Command::add, own_keys::page(log_, page), "", item_life));
    }
    tell(link, own_store(Command::append, own_keys::page(log_, page), text, {}));
  }
  const std::uint64_t added = end - bytes_;
  Subcall count(counting(added), {});
  co_await count.ask(link);
  take_count(count.reply);
  // memcached spares an item that has been read twice, and an increment is no read. This falls to
  // one writer for each page.
  if (bytes_ == added || page_at(bytes_ - std::min(added, bytes_)) != page_at(bytes_)) {
    tell(link, {.command = Command::meta_get, .key = own_keys::count(log_)});
    tell(link, {.command = Command::meta_get, .key = own_keys::count(log_)});
  }
  co_return finding_ == Finding::open;
}

Async<bool> LogCopy::seal() {
  Subcall count(counting(seal_bit), {});
  co_await count.ask(keeper_->link());
  take_count(count.reply);
  co_return finding_ != Finding::silent;
}

Async<bool> LogCopy::is_whole() {
  for (int attempt = 0; attempt < most_counts && finding_ == Finding::sealed; ++attempt) {
    Subcalls looks(pages());
    for (std::size_t page = 0; page < looks.size(); ++page) {
      looks[page].request = {
          .command = Command::meta_get, .want = {.size = true}, .key = own_keys::page(log_, page)};
      looks[page].start(keeper_->link());
    }
    Subcall count(counting(0), {});
    co_await count.ask(keeper_->link());
    sizes_.clear();
    for (Subcall& look : looks) {
      co_await look.finished();
      sizes_.push_back(look.reply.size);
    }
    take_count(count.reply);
    if (count.reply.ok() && std::reduce(sizes_.begin(), sizes_.end()) == bytes_) {
      co_return true;
    }
  }
  co_return false;
}

Async<bool> LogCopy::read(std::size_t first, std::size_t count, std::vector<Note>& notes) {
  Subcalls reads(count);
  for (std::size_t index = 0; index < count; ++index) {
    reads[index].request = own_read(own_keys::page(log_, first + index));
    reads[index].start(keeper_->link());
  }
  bool is_intact = true;
  for (std::size_t index = 0; index < count; ++index) {
    co_await reads[index].finished();
    const Reply& reply = reads[index].reply;
    finding_ = reply.failed() ? Finding::silent : finding_;
    std::optional<std::vector<Note>> page = read_page(reply.ok() ? reply.value.view() : "");
    const std::size_t size = first + index < sizes_.size() ? sizes_[first + index] : 0;
    is_intact = is_intact && took_effect(reply) && page && reply.value.size() >= size;
    if (page) {
      std::ranges::move(*page, std::back_inserter(notes));
    }
  }
  co_return is_intact;
}

Async<bool> LogCopy::keep_alive() {
  Subcall get(own_read(own_keys::count(log_)), {});
  co_await get.ask(keeper_->link());
  bytes_ =
      parse_number<std::uint64_t>(Tokens(get.reply.value.view()).next()).value_or(0) % seal_bit;
  tell(keeper_->link(), {.command = Command::meta_get, .key = own_keys::page(log_, pages() - 1)});
  co_return get.reply.ok();
}

void LogCopy::remove() const {
  tell(keeper_->link(), own_removal(own_keys::count(log_)));
  // The pages of a log that has overflowed are left to expire.
  for (std::size_t page = 0; page < std::max(sizes_.size(), std::min(pages(), 1024UL)); ++page) {
    tell(keeper_->link(), own_removal(own_keys::page(log_, page)));
  }
}

}  // namespace keyway::sharing
