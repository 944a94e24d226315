#include "proxy/admin/watch_feed.hpp"

#include <array>
#include <ctime>

#include "common/log.hpp"
#include "common/protocol/tokens.hpp"
#include "proxy/admin/json.hpp"
#include "proxy/admin/query.hpp"
#include "routing/config/text.hpp"

namespace keyway::admin {
namespace {

using FractionalMilliseconds = std::chrono::duration<double, std::milli>;

constexpr std::size_t most_lines_at_once = 500;
/// This much of a request's time, spent away from the server that answered it, is explained.
constexpr std::chrono::milliseconds worth_explaining{10};

/// As in the log.
std::string utc_text(Time time) {
  const std::time_t seconds = unix_seconds(time);
  std::tm parts{};
  gmtime_r(&seconds, &parts);
  std::array<char, 32> text{};
  const std::size_t size = std::strftime(text.data(), text.size(), "%FT%T.", &parts);
  const auto milliseconds = time.time_since_epoch() / std::chrono::milliseconds{1} % 1000;
  return std::string(text.data(), size) + std::to_string(1000 + milliseconds).substr(1) + 'Z';
}

WatchLine line_of(const insight::Sighting& request, const insight::Viewer& viewer,
                  const Fleet& fleet) {
  const Duration at_server =
      request.wait.server == request.server ? request.wait.answering : Duration{};
  const bool explains = request.latency - at_server >= worth_explaining;
  return {.time = utc_text(wall_time(request.time)),
          .client = request.client.text(),
          .command = std::string(request.command),
          .key = log::printable(viewer.key({request.key, request.listener}).view()),
          .size = request.size,
          .outcome = request.outcome_text(),
          .server = log::printable(request.server_text(fleet)),
          .latency_ms =
              FractionalMilliseconds(std::chrono::round<std::chrono::microseconds>(request.latency))
                  .count(),
          .detail = explains ? log::printable(request.time_text(fleet)) : ""};
}

}  // namespace

ParsedFilter parse_filter(std::string_view query_text) {
  const Query query = parse_query(query_text, {"prefix", "client", "slower-than", "errors"});
  ParsedFilter parsed{.filter = {.prefix = query.value_or("prefix", "")}, .error = query.error};
  insight::Filter& filter = parsed.filter;
  const auto expect = [&](bool holds, const std::string& name, const std::string& what) {
    if (!holds) {
      parsed.error = name + ": expected " + what + ", not " + config::quote(query.values.at(name));
    }
  };
  expect(filter.prefix.size() <= Key::max_size, "prefix", "the start of a key");
  if (query.values.contains("client")) {
    filter.client = Peer::parse(config::trim(query.values.at("client")));
    expect(filter.client.has_value(), "client",
           "an IP address, one with a port, unix or pid:NUMBER");
  }
  if (query.values.contains("slower-than")) {
    const FractionalMilliseconds limit(
        parse_number<double>(config::trim(query.values.at("slower-than"))).value_or(-1));
    const bool fits = limit.count() >= 0 && limit < std::chrono::hours{24};
    filter.slower_than = fits ? std::chrono::round<Duration>(limit) : Duration{};
    expect(fits, "slower-than", "a number of milliseconds");
  }
  const std::string errors = query.value_or("errors", "0");
  filter.only_errors = errors == "1";
  expect(errors == "0" || errors == "1", "errors", "0 or 1");
  return parsed;
}

WatchFeed::WatchFeed(Runtime& runtime, const insight::Filter& filter, const insight::Viewer& viewer)
    : runtime_(runtime),
      watcher_(std::make_shared<insight::Watcher>(filter, viewer, runtime.worker_count)) {
  runtime_.insight.watchers.add(watcher_);
}

WatchFeed::~WatchFeed() {
  runtime_.insight.watchers.remove(watcher_);
}

void WatchFeed::append_to(std::string& bytes) {
  for (std::size_t count = 0; count < most_lines_at_once; ++count) {
    const std::optional<insight::Sighting> request = watcher_->take();
    if (!request) {
      break;
    }
    bytes += watch_json(line_of(*request, viewer(), runtime_.fleet));
  }
  if (const std::uint64_t lost = watcher_->lost() - told_lost_; lost != 0) {
    told_lost_ += lost;
    bytes += watch_json({.lost = lost});
  }
}

}  // namespace keyway::admin
