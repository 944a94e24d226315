#include "proxy/upstream/dump.hpp"

#include <algorithm>

#include "common/protocol/server/command_lines.hpp"
#include "common/protocol/server/listed_items.hpp"
#include "common/protocol/tokens.hpp"

namespace keyway {
namespace {

/// How long a crawler may be silent, or busy with something else.
constexpr std::chrono::seconds crawler_patience{10};
constexpr std::chrono::milliseconds busy_pause{50};
/// `stats cachedump` stops without a word within one line of 2 MiB.
constexpr std::size_t cachedump_capacity = (std::size_t{2} << 20) - 512;
/// Of `lru_crawler metadump`, with a key of 80 bytes.
constexpr std::uint64_t usual_line_bytes = 160;

}  // namespace

Dump::Dump(const ServerSettings& settings, const BackendContext& context, Errands& errands)
    : settings_(settings),
      scheduler_(context.scheduler),
      channel_(settings, context.dialer, context.scheduler, errands),
      pause_(errands) {
  const auto& login = settings.upstream.auth;
  if (!login) {
    channel_.send("stats\r\n");
  } else if (settings.upstream.protocol == Protocol::binary) {
    fail("it speaks only the binary protocol, which has no such command");
  } else {
    server_wire::write_login(login->user, login->password, channel_.output());
    stage_ = Stage::login;
  }
}

Duration Dump::patience() const {
  const Duration usual = settings_.upstream.connect_timeout + settings_.upstream.timeout;
  return stage_ == Stage::items ? std::max<Duration>(usual, crawler_patience) : usual;
}

Async<void> Dump::next(std::vector<ListedItem>& items, std::size_t most) {
  while (items.empty() && !has_ended()) {
    if (stage_ == Stage::busy) {
      co_await pause_.wait(busy_pause);
      ask();
    }
    co_await channel_.await_line(patience());
    std::optional<std::string_view> line = channel_.take_line();
    if (!line) {
      fail(channel_.fault());
    }
    while (line) {
      hear(*line, items);
      const bool goes_on = items.size() < most && stage_ < Stage::busy;
      line = goes_on ? channel_.take_line() : std::nullopt;
    }
  }
}

void Dump::hear(std::string_view line, std::vector<ListedItem>& items) {
  if (stage_ == Stage::items) {
    hear_item(line, items);
  } else if (stage_ == Stage::login && line == "STORED") {
    channel_.send("stats\r\n");
    stage_ = Stage::statistics;
  } else if (stage_ == Stage::login) {
    fail("it refused the login");
  } else if (line.starts_with("STAT ")) {
    hear_statistic(line);
  } else if (line != "END") {
    fail("it does not answer `stats`");
  } else if (stage_ == Stage::statistics) {
    choose_command();
  } else {
    ask();
  }
}

void Dump::hear_statistic(std::string_view line) {
  constexpr std::string_view of_class = "items:";
  Tokens words(line);
  words.next();
  std::string_view name = words.next();
  const std::string_view value = words.next();
  if (name == "version") {
    release_ = Release::parse(value).value_or(protocol_level);
  } else if (name == "keyway_version") {
    release_ = protocol_level;  // Its `version`, which comes first, is that of its oldest server.
  } else if (name == "curr_items") {
    item_count_ = parse_number<std::uint32_t>(value).value_or(~0U);
  } else if (name == "time") {
    server_time_ = parse_number<std::int64_t>(value).value_or(0);
  } else if (name == "proxy_conn_requests") {
    fail("it is memcached's proxy, which does not list the keys of its servers");
  } else if (name.starts_with(of_class)) {
    name.remove_prefix(of_class.size());
    const auto number = parse_number<std::uint8_t>(name.substr(0, name.find(':')));
    if (number && std::ranges::count(classes_, *number) == 0) {
      classes_.push_back(*number);
    }
  }
}

/// A walk of the index meets each item once, while one of the queues misses those that are moved
/// meanwhile. But before 1.6.19 it holds a lock that requests need for as long as its reader waits,
/// so there it is used only if there is memory for the whole answer.
void Dump::choose_command() {
  has_crawler_ = release_ >= Release{1, 5, 0};
  walks_index_ = release_ >= Release{1, 6, 19};
  const std::size_t spare = settings_.max_value_bytes;
  if (!walks_index_ && release_ >= Release{1, 6, 9} &&
      transit::in_use() + (item_count_ * usual_line_bytes) <= spare) {
    walks_index_ = true;
    channel_.never_pause(3 * spare);
  }
  busy_deadline_ = scheduler_.now() + crawler_patience;
  if (has_crawler_) {
    ask();
  } else {
    channel_.send("stats items\r\n");
    stage_ = Stage::classes;
  }
}

void Dump::ask() {
  stage_ = Stage::items;
  item_bytes_ = 0;
  if (has_crawler_) {
    channel_.send(walks_index_ ? "lru_crawler metadump hash\r\n" : "lru_crawler metadump all\r\n");
  } else if (classes_.empty()) {
    stage_ = Stage::ended;
  } else {
    channel_.send("stats cachedump " + std::to_string(classes_.back()) + " 0\r\n");
    classes_.pop_back();
  }
}

void Dump::hear_item(std::string_view line, std::vector<ListedItem>& items) {
  std::optional<ListedItem> item =
      has_crawler_ ? server_wire::read_metadump_line(line) : server_wire::read_cachedump_line(line);
  if (item) {
    item->expires = has_crawler_ || item->expires > server_time_ ? item->expires : 0;
    items.push_back(*item);
    item_bytes_ += line.size() + 2;
  } else if (line == "END" && has_crawler_) {
    stage_ = Stage::ended;
  } else if (line == "END") {
    if (item_bytes_ >= cachedump_capacity) {
      fault_ = "before 1.5, memcached lists only 2 MB of the keys of each size";
    }
    ask();
  } else if (line.starts_with("BUSY") || line.starts_with("ERROR locked")) {
    stage_ = Stage::busy;
    if (item_bytes_ != 0 || scheduler_.now() >= busy_deadline_) {
      fail("its crawler is busy");
    }
  } else if (Tokens(line).next().ends_with("ERROR")) {
    // Its words are not passed on: those of another router may name what lies behind it.
    fail("it refuses, as memcached does under -X or without its crawler");
  } else if (line != "OK") {
    fail("its answer is no listing");
  }
}

void Dump::fail(std::string_view cause) {
  fault_ = cause;
  stage_ = Stage::ended;
}

}  // namespace keyway
