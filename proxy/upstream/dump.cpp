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
/// `stats conns` is costly on a server with many clients, and most crawls are over sooner.
constexpr std::chrono::seconds long_crawl{1};
/// A taker that keeps up is never this far behind, so it does not suffer for another that pauses.
constexpr std::size_t assured_backlog = std::size_t{512} << 10;
/// Before 1.6.19, a walk of the index holds a lock that requests need while it writes.
constexpr std::uint64_t most_walked_under_lock = 200'000;

}  // namespace

Dump::Dump(const ServerSettings& settings, const BackendContext& context, Background& background,
           std::size_t most_in_transit)
    : settings_(settings),
      scheduler_(context.scheduler),
      most_in_transit_(most_in_transit),
      channel_(settings, context.dialer, context.scheduler, background),
      pause_(background),
      news_(background) {
  const auto& login = settings.upstream.auth;
  if (!login) {
    ask_for_statistics();
  } else if (settings.upstream.protocol == Protocol::binary) {
    fail("it speaks only the binary protocol, which has no such command");
  } else {
    server_wire::write_login(login->user, login->password, channel_.output());
  }
  const Sender reader{[this](Call& call) { answer(call, read()); }};
  reading_.start(reader);
}

Async<void> Dump::next(std::vector<ListedItem>& items, std::size_t most) {
  if (backlog_.empty() && stage_ != Stage::ended) {
    co_await news_.wait(crawler_patience);
  }
  while (!backlog_.empty() && items.size() < most) {
    items.push_back(backlog_.pop());
  }
}

Async<void> Dump::close() {
  channel_.close();
  co_await reading_.finished();
}

Async<Reply> Dump::read() {
  while (stage_ != Stage::ended) {
    if (stage_ == Stage::busy) {
      co_await pause_.wait(busy_pause);
      ask_for_statistics();
    }
    co_await channel_.await_line(patience());
    std::optional<std::string_view> line = channel_.take_line();
    if (!line) {
      is_unreachable_ = !channel_.has_heard();
      fail(channel_.fault());
    }
    while (line) {
      hear(*line);
      line = stage_ < Stage::busy ? channel_.take_line() : std::nullopt;
    }
    if (stage_ != Stage::ended && backlog_.bytes() > assured_backlog &&
        transit::in_use() > most_in_transit_) {
      backlog_ = {};
      fail("it cannot be paused, and the listing fell behind by more than limits.buffer_mb allows");
    }
    if (stage_ == Stage::ended) {
      channel_.close();
    }
    if (stage_ == Stage::ended || !backlog_.empty()) {
      news_.wake_all();
    }
  }
  co_return Reply{};
}

Duration Dump::patience() const {
  const Duration usual = settings_.upstream.connect_timeout + settings_.upstream.timeout;
  return stage_ == Stage::items ? std::max<Duration>(usual, crawler_patience) : usual;
}

void Dump::hear(std::string_view line) {
  if (stage_ == Stage::items) {
    hear_item(line);
  } else if (stage_ == Stage::login && line == "STORED") {
    ask_for_statistics();
  } else if (stage_ == Stage::login) {
    fail("it refused the login");
  } else if (line.starts_with("STAT ")) {
    hear_statistic(line);
  } else if (line != "END") {
    fail("it does not answer `stats`");
  } else if (stage_ == Stage::statistics) {
    choose_command();
  } else if (stage_ == Stage::connections && has_other_reader_ == true) {
    wait_for_crawler();
  } else {
    ask_for_items();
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
  } else if (name == "lru_crawler_running") {
    crawler_runs_ = value == "1";
  } else if (name.ends_with(":state") && value == "conn_watch") {
    has_other_reader_ = true;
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

void Dump::ask_for_statistics() {
  channel_.send("stats\r\n");
  stage_ = Stage::statistics;
}

/// A crawler that runs is not asked: it may be stuck on another reader. One that has no reader is
/// reclaiming items, which can go on for ever. To be asked makes it stop that for a minute.
void Dump::choose_command() {
  has_crawler_ = release_ >= Release{1, 5, 0};
  if (!has_crawler_) {
    channel_.send("stats items\r\n");
    stage_ = Stage::classes;
  } else if (!crawler_runs_) {
    ask_for_items();
  } else if (!has_other_reader_.has_value() && busy_since_ &&
             scheduler_.now() >= *busy_since_ + long_crawl) {
    has_other_reader_ = false;
    channel_.send("stats conns\r\n");
    stage_ = Stage::connections;
  } else {
    wait_for_crawler();
  }
}

/// A walk of the index meets each item once, while one of the queues misses those that are moved
/// meanwhile.
void Dump::ask_for_items() {
  stage_ = Stage::items;
  item_bytes_ = 0;
  if (has_crawler_) {
    const bool walks_index =
        release_ >= Release{1, 6, 19} ||
        (release_ >= Release{1, 6, 9} && item_count_ <= most_walked_under_lock);
    channel_.send(walks_index ? "lru_crawler metadump hash\r\n" : "lru_crawler metadump all\r\n");
  } else if (classes_.empty()) {
    stage_ = Stage::ended;
  } else {
    channel_.send("stats cachedump " + std::to_string(classes_.back()) + " 0\r\n");
    classes_.pop_back();
  }
}

void Dump::wait_for_crawler() {
  stage_ = Stage::busy;
  busy_since_ = busy_since_.value_or(scheduler_.now());
  if (item_bytes_ != 0 || scheduler_.now() >= *busy_since_ + crawler_patience) {
    fail("its crawler is busy");
  }
}

void Dump::hear_item(std::string_view line) {
  std::optional<ListedItem> item =
      has_crawler_ ? server_wire::read_metadump_line(line) : server_wire::read_cachedump_line(line);
  if (item) {
    item->expires = has_crawler_ || item->expires > server_time_ ? item->expires : 0;
    backlog_.push(*item);
    item_bytes_ += line.size() + 2;
  } else if (line == "END" && has_crawler_) {
    stage_ = Stage::ended;
  } else if (line == "END") {
    if (item_bytes_ >= cachedump_capacity) {
      fault_ = "before 1.5, memcached lists only 2 MB of the keys of each size";
    }
    ask_for_items();
  } else if (line.starts_with("BUSY") || line.starts_with("ERROR locked")) {
    wait_for_crawler();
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
