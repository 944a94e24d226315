#include "proxy/upstream/survey.hpp"

#include <algorithm>

#include "common/log.hpp"
#include "routing/core/reserved_keys.hpp"

namespace keyway {
namespace {

constexpr int passes_needed = 5;
/// For an address that comes to have more servers.
constexpr std::chrono::minutes survey_period{10};
constexpr std::chrono::milliseconds turn_poll{2};
constexpr int parts_of_timeout = 5;

constexpr Directives surveying{.own = true, .unawaited = true, .surveys = true};

}  // namespace

Survey::Own::Own(ServerSettings its_settings, Survey& survey)
    : settings(std::move(its_settings)),
      connection(settings, survey.context_.dialer, survey.context_.scheduler, survey) {}

Survey::Survey(const ServerSettings& settings, ServerState& server, Connections& connections,
               const BackendContext& context)
    : settings_(settings),
      server_(server),
      connections_(connections),
      context_(context),
      waits_(context.scheduler),
      due_(context.scheduler, [this] { run(); }),
      patience_(context.scheduler, [this] { conclude(Finding::unknown); }) {}

bool Survey::takes_newcomer() {
  if (settings_.address.is_unix() || waits_.stopped()) {
    return false;
  }
  const Time now = context_.scheduler.now();
  has_newcomer_ = true;
  due_.ring_by(now);
  patience_.ring_by(now + Duration{settings_.upstream.timeout} / parts_of_timeout);
  return true;
}

void Survey::stop() {
  waits_.stop();
  for (const std::unique_ptr<Own>& own : own_) {
    own->connection.close(Fault::down, "no longer in use");
  }
}

Detached Survey::run() {
  if (is_running_ || waits_.stopped() || (connections_.open().empty() && !server_.is_several)) {
    co_return;
  }
  if (context_.surveys == most_at_once) {
    due_.ring_by(context_.scheduler.now() + turn_poll);
    co_return;
  }
  ++context_.surveys;
  is_running_ = true;
  for (int passes = 0; !waits_.stopped();) {
    const Key key = key_for_comparing(context_.ids.next());
    Connection& first = open_own();
    const Finding finding = co_await compare(first, key);
    co_await pause_.wait({});
    passes = finding == Finding::one ? passes + 1 : 0;
    const bool goes_on = finding == Finding::one && !is_enough(passes);
    if (!goes_on) {
      conclude(finding);
    }
    if (first.is_connected() && !first.stalled()) {
      const Request remove{.command = Command::remove, .key = key};
      co_await ask(first, remove);
      co_await pause_.wait({});
    }
    if (!waits_.stopped()) {
      own_.clear();
    }
    if (!goes_on && !has_newcomer_) {
      break;
    }
  }
  is_running_ = false;
  --context_.surveys;
  due_.ring_by(context_.scheduler.now() + survey_period);
}

/// Counts a pass, which makes so many in a row. An address that has failed comes back by those,
/// and then has to pass like a new one.
bool Survey::is_enough(int passes) {
  if (passes == passes_needed && server_.is_several.exchange(false)) {
    server_.surveys_passed = 0;
    server_.health.probe_now();
    return !has_newcomer_;
  }
  return ++server_.surveys_passed >= passes_needed && !has_newcomer_ && !server_.is_several;
}

Async<Survey::Finding> Survey::compare(Connection& first, const Key& key) {
  const Request add{.command = Command::add,
                    .mode = StoreMode::add,
                    .expiry = Expiry{comparing_ttl.count()},
                    .value = Blob("1"),
                    .key = key};
  const Reply stored = co_await ask(first, add);
  if (!stored.ok()) {
    has_newcomer_ = false;
    // One that takes no such item, like a keyway that routes, cannot be shown to be several.
    co_return stored.failed() && stored.fault != Fault::server ? Finding::unknown : Finding::one;
  }
  // One more for a backend's connections is compared with those. Other processes' are elsewhere.
  if (!has_newcomer_ || connections_.open().size() <= 1) {
    for (std::size_t count = 0; count < further_connections; ++count) {
      open_own();
    }
  }
  Finding finding = co_await look_for(key);
  if (finding != Finding::several) {
    co_return finding;
  }
  // A router may have answered before all its replicas had the item.
  patience_.cancel();
  co_await pause_.wait(Duration{settings_.upstream.timeout} / parts_of_timeout);
  finding = co_await look_for(key);
  // Or it was evicted or flushed, or its server has restarted.
  const Request get{.command = Command::get, .key = key};
  const Reply kept = co_await ask(first, get);
  co_return kept.ok() ? finding : Finding::unknown;
}

/// Over every connection but the first of its own.
Async<Survey::Finding> Survey::look_for(const Key& key) {
  has_newcomer_ = false;
  if (waits_.stopped()) {
    co_return Finding::unknown;
  }
  std::vector<Connection*> others = connections_.open();
  for (const std::unique_ptr<Own>& own : std::span(own_).subspan(1)) {
    others.push_back(&own->connection);
  }
  Subcalls gets(others.size(), Subcall({.command = Command::get, .key = key}, surveying));
  for (std::size_t index = 0; index < gets.size(); ++index) {
    const Sender sender{[&](Call& get) { others[index]->send_ahead(get); }};
    gets[index].start(sender);
  }
  Finding finding = Finding::one;
  for (Subcall& get : gets) {
    co_await get.finished();
    if (get.reply.status == Status::not_found) {
      finding = Finding::several;
    } else if (!get.reply.ok() && finding == Finding::one) {
      finding = Finding::unknown;
    }
  }
  co_return finding;
}

void Survey::conclude(Finding finding) {
  patience_.cancel();
  if (finding == Finding::several && !server_.is_several.exchange(true)) {
    server_.was_several = true;
    context_.counters.add(Count::addresses_refused);
    log::error("server " + server_.address + " is not used: " + std::string(advice));
    server_.health.refused(context_.scheduler.now(), advice, settings_.upstream.health);
  }
  if (server_.is_several) {
    connections_.close(Fault::down, advice);
  }
  for (Connection* connection : connections_.open()) {
    connection->release();
  }
}

/// Each begins with another of the name's addresses. In text there is no greeting to wait for.
Connection& Survey::open_own() {
  ServerSettings settings = settings_;
  settings.upstream.skipped_addresses = ++opened_;
  if (settings.upstream.protocol == Protocol::meta) {
    settings.upstream.protocol = Protocol::text;
  }
  return own_.emplace_back(std::make_unique<Own>(std::move(settings), *this))->connection;
}

Async<Reply> Survey::ask(Connection& connection, Request request) const {
  if (waits_.stopped()) {
    co_return Reply::failure(Fault::down, "no longer in use");
  }
  Subcall call(request, surveying);
  const Sender sender{[&](Call& each) { connection.send_ahead(each); }};
  co_await call.ask(sender);
  co_return std::move(call.reply);
}

}  // namespace keyway
