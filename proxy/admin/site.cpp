#include "proxy/admin/site.hpp"

#include <algorithm>

#include "common/protocol/base64.hpp"
#include "proxy/admin/json.hpp"
#include "proxy/admin/metrics.hpp"
#include "proxy/admin/page.hpp"
#include "proxy/admin/query.hpp"
#include "proxy/admin/watch_feed.hpp"
#include "routing/config/text.hpp"

namespace keyway::admin {
namespace {

std::string hash_source(std::string_view sha256) {
  std::string encoded(base64::encoded_size(sha256.size()), '\0');
  base64::encode(sha256, encoded.data());
  return "'sha256-" + encoded + "'";
}

Answer status_page() {
  return {.type = "text/html; charset=utf-8",
          .body = std::string(page.html),
          .policy = "default-src 'none'; script-src " + hash_source(page.script_sha256) +
                    "; style-src " + hash_source(page.style_sha256) +
                    "; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'"
                    "; frame-ancestors 'none'; require-trusted-types-for 'script'"};
}

Answer json_answer(std::string body, HttpStatus status = HttpStatus::ok) {
  return {.status = status, .type = "application/json", .body = std::move(body)};
}

Answer refusal(const std::string& cause) {
  return json_answer(error_json(cause), HttpStatus::bad_request);
}

/// The first listener's if `address` is empty, and null if no listener has it.
config::RoutePtr route_of(const config::Config& config, const std::string& address) {
  const auto found = std::ranges::find_if(config.listeners, [&](const config::Listener& listener) {
    return address.empty() || listener.address.text() == address;
  });
  return found == config.listeners.end() ? nullptr : found->route;
}

}  // namespace

Answer Site::answer(bool is_local, const std::string& path, std::string_view query) {
  if (path == "/healthz") {
    return {.body = "ok\n"};
  }
  if (path == "/readyz") {
    return runtime_.ready ? Answer{.body = "ready\n"}
                          : Answer{.status = HttpStatus::unavailable, .body = "not ready\n"};
  }
  if (path == "/metrics") {
    return {.type = "text/plain; version=0.0.4; charset=utf-8",
            .body = metrics_text(runtime_, read_clock())};
  }
  if (path == "/api/status") {
    const ShownKeys keys = is_local && allows_watching() ? ShownKeys::whole : ShownKeys::masked;
    return json_answer(snapshot_json(take_snapshot(runtime_, keys, read_clock())));
  }
  if (path == "/api/watch") {
    return watch(is_local, query);
  }
  if (path == "/api/locate") {
    return locate(query);
  }
  if (path == "/") {
    return status_page();
  }
  return {.status = HttpStatus::not_found,
          .body =
              "the paths are /, /metrics, /healthz, /readyz, /api/status, /api/locate and "
              "/api/watch\n"};
}

bool Site::allows_watching() const {
  return runtime_.plan.get()->config->monitoring.watch;
}

Answer Site::watch(bool is_local, std::string_view query_text) {
  if (!is_local) {
    return {.status = HttpStatus::forbidden,
            .body = "requests are shown only on loopback, and not to a web page or a proxy\n"};
  }
  if (!allows_watching()) {
    return {.status = HttpStatus::forbidden,
            .body = "watching is turned off, by -W or \"watch\"\n"};
  }
  const ParsedFilter parsed = parse_filter(query_text);
  if (!parsed.error.empty()) {
    return {.status = HttpStatus::bad_request, .body = parsed.error + '\n'};
  }
  if (runtime_.insight.watchers.count() == insight::Watchers::most) {
    return {.status = HttpStatus::unavailable,
            .body = std::to_string(insight::Watchers::most) + " others are watching already\n"};
  }
  const auto feed = std::make_shared<WatchFeed>(runtime_, parsed.filter);
  return {.type = "application/x-ndjson", .feed = [this, feed](std::string& bytes) {
            feed->append_to(bytes);
            return allows_watching();
          }};
}

Answer Site::locate(std::string_view query_text) {
  const Query query = parse_query(query_text, {"key", "op", "listener"});
  if (!query.error.empty()) {
    return refusal(query.error);
  }
  const std::string key = query.value_or("key", "");
  if (key.empty() || key.size() > Key::max_size) {
    return refusal("key: a key has 1 to " + std::to_string(Key::max_size) + " bytes");
  }
  const std::string operation = query.value_or("op", "set");
  const std::optional<Command> command = command_named(operation);
  if (!command || Request{.command = *command}.operation() == Operation::keyless) {
    return refusal("op: " + config::quote(operation) + " is no command that takes a key");
  }
  const std::shared_ptr<const config::Config> config = runtime_.plan.get()->config;
  const std::string listener = query.value_or("listener", "");
  const config::RoutePtr route = route_of(*config, listener);
  if (!route) {
    return refusal("listener: there is no listener " + config::quote(listener));
  }
  if (config != located_config_ || route != located_route_) {
    locator_ = std::make_unique<Locator>(config, route);
    located_config_ = config;
    located_route_ = route;
  }
  return json_answer(walk_json(key, operation, locator_->locate(*command, Key(key))));
}

}  // namespace keyway::admin
