#include "routing/import/mcrouter_pools.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "routing/config/text.hpp"
#include "routing/import/mcrouter_types.hpp"

namespace keyway::importing {
namespace {

using config::quote;

constexpr std::size_t max_inheritance = 16;
constexpr std::int64_t usual_timeout_ms = 1000;
constexpr auto pool_keys = std::to_array<std::string_view>(
    {"servers", "inherit", "name", "type", "server_timeout", "connect_timeout", "weights",
     "protocol", "keep_routing_prefix", "security_mech", "security_mech_within_dc",
     "security_mech_cross_dc", "use_ssl", "port_override", "port_override_within_dc",
     "port_override_cross_dc", "error_on_empty"});

/// Keys that have no effect in keyway, with the reason.
constexpr auto idle_pool_keys = std::to_array<std::pair<std::string_view, std::string_view>>({
    {"region", "timeouts do not depend on it"},
    {"cluster", "timeouts do not depend on it"},
    {"hash", "mcrouter reads the hash from the PoolRoute, and ignores this"},
    {"pool_locality", "timeouts do not depend on it"},
    {"qos", "keyway does not mark packets"},
    {"tko_tracker", R"(each server has its own "health")"},
    {"enable_compression", "the ascii protocol is never compressed"},
    {"disable_request_deadline_check", "requests carry no deadline"},
    {"service_id_override", R"(see "server_name" under "tls")"},
    {"hostnames", "servers go by their addresses"},
    {"failure_domains", "servers go by their addresses"},
    {"tags", "servers go by their addresses"},
});

bool is_written_alike(const Value& one, const Value& other) {
  const auto parts = [](const Value& value) {
    if (value.is(Node::Kind::object)) {
      return value.members();
    }
    return value.is(Node::Kind::list) ? items_of(value) : std::vector<Value>();
  };
  return one.text() == other.text() &&
         std::ranges::equal(parts(one), parts(other), [](const Value& left, const Value& right) {
           return left.key() == right.key() && is_written_alike(left, right);
         });
}

}  // namespace

Node nothing_to_hash_over(const Value& error_on_empty) {
  if (!error_on_empty.boolean().value_or(true)) {
    return object({{"type", text("null")}});
  }
  return object({{"type", text("error")}, {"message", text("no servers to hash over")}});
}

McrouterPools::McrouterPools(Conversion& conversion, const Value& pools) : conversion_(conversion) {
  for (const Value& pool : pools.members()) {
    pools_.emplace(pool.key(), Pool{.written = pool});
  }
}

std::string McrouterPools::find(const Value& at, std::string_view name) {
  if (!name.empty() && pools_.contains(name)) {
    return std::string(name);
  }
  constexpr std::size_t most_compared = 100;
  std::vector<std::string_view> names;
  for (auto each = pools_.begin(); each != pools_.end() && names.size() < most_compared; ++each) {
    names.push_back(each->first);
  }
  at.unknown("pool", name, names);
  return {};
}

std::string McrouterPools::find(const Value& pool) {
  if (!pool.is(Node::Kind::object)) {
    return pool.required().string() ? find(pool, pool.text()) : "";
  }
  const std::string name = Object(pool)["name"].string().value_or("pool");
  const auto [first, is_new] = pools_.emplace(name, Pool{.written = pool, .is_inline = true});
  if (!is_new && !first->second.is_inline) {
    conversion_.note(pool, R"(as in mcrouter, the one of this name under "pools" is used instead)");
  } else if (!is_new && !is_written_alike(pool, first->second.written)) {
    pool.fail("there is already a pool " + quote(name) +
              "; refer to it by name, or name this one differently");
  }
  return find(pool, name);
}

const PoolSettings* McrouterPools::settings_of(Pool& pool, std::size_t depth) {
  if (pool.settings) {
    return &*pool.settings;
  }
  if (depth > max_inheritance) {
    return nullptr;
  }
  // This stands while the parent is read, so that a cycle ends.
  pool.settings.emplace();
  Object object(pool.written);
  PoolSettings settings;
  for (const std::string_view key : pool_keys) {
    settings.emplace(key, object[key]);
  }
  for (const auto& [key, reason] : idle_pool_keys) {
    conversion_.note(object[key], "not carried over: " + std::string(reason));
  }
  object.finish();
  const Value inherit = object["inherit"];
  if (const std::string name = inherit ? find(inherit) : ""; !name.empty()) {
    const PoolSettings* parent = settings_of(pools_.at(name), depth + 1);
    if (parent == nullptr || parent->empty()) {
      inherit.fail("pools inherit in a cycle, or through more than 16 others");
    } else {
      for (auto& [key, value] : settings) {
        value = value || !parent->at(key) ? value : parent->at(key);
      }
    }
  }
  pool.settings = std::move(settings);
  return &*pool.settings;
}

McrouterPools::Pool& McrouterPools::use(const std::string& name) {
  Pool& pool = pools_.at(name);
  if (pool.is_open) {
    pool.written.fail("one of this pool's servers is a handle that leads back to it");
  }
  if (std::exchange(pool.is_used, true)) {
    return pool;
  }
  const PoolSettings& settings = *settings_of(pool, 0);
  const ServerReader reader(settings);
  const Value servers = settings.at("servers").required();
  bool uses_tls = false;
  pool.weights = items_of(settings.at("weights"));
  pool.is_open = true;
  for (const Value& item : items_of(servers)) {
    if (item.is(Node::Kind::object)) {
      pool.members.emplace_back(read_handle_(item));
    } else if (const std::optional<AccessPoint> server = reader.read(item)) {
      pool.members.emplace_back(*server);
      uses_tls = uses_tls || server->uses_tls;
    }
  }
  pool.is_open = false;
  if (uses_tls) {
    conversion_.note(
        servers, R"(unlike mcrouter, keyway checks that each server's certificate has its host )"
                 R"(and is from one of the system's authorities; under "tls", set "ca" to the )"
                 R"(file of --pem-ca-path, "server_name" if certificates have another name, and )"
                 R"("cert" and "key" for --pem-cert-path and --pem-key-path)");
  }
  return pool;
}

const std::vector<Value>* McrouterPools::weights(const std::string& name) {
  const Pool& pool = use(name);
  return pool.settings->at("weights") ? &pool.weights : nullptr;
}

std::optional<std::vector<AccessPoint>> McrouterPools::as_one_pool(const Pool& pool) {
  std::vector<AccessPoint> servers;
  std::set<std::string> seen;
  for (const auto& member : pool.members) {
    const auto* server = std::get_if<AccessPoint>(&member);
    if (server == nullptr || !seen.insert(server->address).second ||
        (!servers.empty() && server->uses_tls != servers.front().uses_tls)) {
      return std::nullopt;
    }
    servers.push_back(*server);
  }
  return servers;
}

Node McrouterPools::emit(const Pool& pool, const std::string& wanted, Node converted,
                         bool uses_tls) {
  const std::int64_t timeout =
      pool.settings->at("server_timeout").integer(timeout_range).value_or(usual_timeout_ms);
  const std::int64_t connect =
      pool.settings->at("connect_timeout").integer(timeout_range).value_or(timeout);
  add(converted, "timeout_ms", number(static_cast<double>(timeout)));
  add(converted, "connect_timeout_ms", number(static_cast<double>(connect)));
  if (pool.settings->at("keep_routing_prefix").boolean().value_or(false)) {
    add(converted, "keep_routing_prefix", boolean(true));
  }
  if (uses_tls) {
    add(converted, "tls", object());
  }
  const std::string name = conversion_.claim_name(wanted);
  if (name != wanted) {
    conversion_.note(pool.written, "the pool is renamed " + quote(name));
  }
  if (conversion_.afford(pool.written, converted)) {
    add(converted_, name, std::move(converted));
  }
  return text(name);
}

Node McrouterPools::hashed(const std::string& name, const Hashing& hashing) {
  Pool& pool = use(name);
  if (pool.members.empty()) {
    return nothing_to_hash_over(pool.settings->at("error_on_empty"));
  }
  Node description = object();
  hashing.describe(description);
  if (!conversion_.afford(pool.written, description)) {
    return {};
  }
  const std::string way = one_line(description);
  if (const auto made = pool.hashed.find(way); made != pool.hashed.end()) {
    return made->second;
  }
  const std::optional<std::vector<AccessPoint>> members = as_one_pool(pool);
  if (!members) {
    return hashing.over(servers(name));
  }
  std::vector<Node> addresses;
  for (const AccessPoint& server : *members) {
    addresses.push_back(text(server.address));
  }
  Node converted = object({{"servers", list(std::move(addresses))}});
  hashing.describe(converted);
  if (members->size() > 1) {
    // mcrouter never gives a server's keys to the rest of its pool, as keyway does by default.
    add(converted, "on_failure", text("error"));
  }
  return pool.hashed[way] =
             emit(pool, name + hashing.suffix(), std::move(converted), members->front().uses_tls);
}

std::vector<Node> McrouterPools::servers(const std::string& name) {
  Pool& pool = use(name);
  std::map<AccessPoint, Node> made;
  for (std::size_t index = pool.servers.size(); index < pool.members.size(); ++index) {
    const auto* server = std::get_if<AccessPoint>(&pool.members[index]);
    if (server != nullptr && !made.contains(*server)) {
      made[*server] = emit(pool, name + "-" + std::to_string(index),
                           object({{"servers", list({text(server->address)})}}), server->uses_tls);
    }
    pool.servers.push_back(server != nullptr ? made[*server] : std::get<Node>(pool.members[index]));
  }
  return pool.servers;
}

Node McrouterPools::finish() {
  for (const auto& [name, pool] : pools_) {
    if (!pool.is_used) {
      conversion_.note(pool.written, "left out: no route uses this pool");
    }
  }
  return std::move(converted_);
}

}  // namespace keyway::importing
