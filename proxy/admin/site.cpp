#include "proxy/admin/site.hpp"

#include <algorithm>

#include "common/protocol/base64.hpp"
#include "proxy/admin/json.hpp"
#include "proxy/admin/metrics.hpp"
#include "proxy/admin/page.hpp"
#include "proxy/admin/provenance.hpp"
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

insight::Viewer viewer_of(Visitor visitor, const config::Config& config) {
  return visitor.is_local
             ? insight::Viewer::on_this_host(config, [&] { return user_behind(visitor.socket); })
             : insight::Viewer::stranger(config);
}

}  // namespace

Answer Site::answer(Visitor visitor, const std::string& path, std::string_view query) {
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
    const insight::Viewer viewer = viewer_of(visitor, *runtime_.plan.get()->config);
    return json_answer(snapshot_json(take_snapshot(runtime_, viewer, read_clock())));
  }
  if (path == "/api/watch") {
    return watch(visitor, query);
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

Answer Site::watch(Visitor visitor, std::string_view query_text) {
  const std::shared_ptr<const config::Config> config = runtime_.plan.get()->config;
  if (!visitor.is_local) {
    return {.status = HttpStatus::forbidden,
            .body = "requests are shown only on loopback, and not to a web page or a proxy\n"};
  }
  if (!config->monitoring.watch) {
    return {.status = HttpStatus::forbidden,
            .body = "watching is turned off, by -W or \"watch\"\n"};
  }
  const ParsedFilter parsed = parse_filter(query_text);
  if (!parsed.error.empty()) {
    return {.status = HttpStatus::bad_request, .body = parsed.error + '\n'};
  }
  const insight::Viewer viewer = viewer_of(visitor, *config);
  if (!parsed.filter.prefix.empty() && !viewer.sees_any_keys()) {
    return {.status = HttpStatus::forbidden,
            .body = "prefix: keys are masked, as you could not list them on any listener\n"};
  }
  if (runtime_.insight.watchers.count() == insight::Watchers::most) {
    return {.status = HttpStatus::unavailable,
            .body = std::to_string(insight::Watchers::most) + " others are watching already\n"};
  }
  const auto feed = std::make_shared<WatchFeed>(runtime_, parsed.filter, viewer);
  return {.type = "application/x-ndjson", .feed = [this, feed, visitor](std::string& bytes) {
            feed->append_to(bytes);
            // Asked afterwards, so that no request from after a reload slips through.
            const std::shared_ptr<const config::Config> latest = runtime_.plan.get()->config;
            return latest->monitoring.watch &&
                   viewer_of(visitor, *latest).sees_as_much_as(feed->viewer());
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
