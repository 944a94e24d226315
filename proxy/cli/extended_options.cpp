#include "proxy/cli/extended_options.hpp"

#include <algorithm>
#include <array>
#include <map>

#include "common/log.hpp"
#include "routing/config/flag_values.hpp"
#include "routing/config/problems.hpp"
#include "routing/config/text.hpp"

namespace keyway::cli {
namespace {

/// Items that keyway has no setting for.
struct ItemGroup {
  /// Between spaces.
  const char* names;
  std::string_view reason;
  bool is_refused = false;
};

constexpr auto item_groups = std::to_array<ItemGroup>({
    {.names = "proxy_config",
     .reason = "keyway runs no Lua, and would be a private cache in place of a router; give the "
               "pools and routes with --config or --server",
     .is_refused = true},
    {"ext_path",
     "the store has no disk tier, so it holds far less; size -m for all the data, or keep this "
     "memcached as a server of a pool"},
    {"sock_cookie_id", "sockets are not marked; have firewall rules match the port or user"},
    {"proxy_arg proxy_uring proxy_memprofile", "it is for memcached's proxy"},
    {"ext_page_size ext_wbuf_size ext_threads ext_io_depth ext_item_size ext_item_age ext_low_ttl "
     "ext_recache_rate ext_compact_under ext_drop_under ext_max_sleep ext_max_frag ext_drop_unread",
     "the store has no disk tier"},
    {"slab_reassign no_slab_reassign slab_automove no_slab_automove slab_automove_ratio "
     "slab_automove_window slab_automove_freeratio slab_sizes slab_chunk_max no_chunked_items",
     "the store has no slab classes"},
    {"lru_crawler no_lru_crawler lru_crawler_sleep lru_crawler_tocrawl lru_maintainer "
     "no_lru_maintainer hot_lru_pct warm_lru_pct hot_max_factor warm_max_factor temporary_ttl "
     "tail_repair_time",
     "the store expires and evicts in its own way"},
    {"hashpower no_hashexpand hash_algorithm", "the store's index sizes itself"},
    {"modern no_modern inline_ascii_resp no_inline_ascii_resp resp_obj_mem_limit track_sizes",
     "it only tunes memcached"},
    {"maxconns_fast no_maxconns_fast", "a client past the limit of -c is always turned away"},
    {"watcher_logbuf_size worker_logbuf_size", "the buffers of keyway watch have a fixed size"},
    {"drop_privileges no_drop_privileges relaxed_privileges",
     "keyway does not filter its own system calls; use its systemd unit or a seccomp profile"},
    {"ssl_wbuf_size ssl_kernel_tls", "it only tunes memcached's TLS"},
    {"ssl_session_cache", "clients resume sessions with tickets"},
});

using Targets = std::map<std::string_view, std::optional<std::string>*>;

Targets targets_in(config::Overrides& flags) {
  return {{"idle_timeout", &flags.idle_timeout},       {"read_buf_mem_limit", &flags.buffer_mb},
          {"ssl_chain_cert", &flags.tls.chain_cert},   {"ssl_key", &flags.tls.key},
          {"ssl_ca_cert", &flags.tls.ca_cert},         {"ssl_verify_mode", &flags.tls.verify_mode},
          {"ssl_min_version", &flags.tls.min_version}, {"ssl_keyformat", &flags.tls.key_format},
          {"ssl_ciphers", &flags.tls.ciphers}};
}

/// For an item that is none of `targets`. False if it is refused.
bool report_item(const std::string& name, const Targets& targets, bool has_tls) {
  std::vector<std::string> known;
  for (const ItemGroup& group : item_groups) {
    const std::vector<std::string> names = config::split_items({group.names}, " ");
    if (std::ranges::count(names, name) != 0) {
      log::write(group.is_refused ? log::Level::error : log::Level::warning,
                 ("-o " + name)
                     .append(group.is_refused ? ": is refused: " : ": is ignored: ")
                     .append(group.reason));
      return !group.is_refused;
    }
    known.insert(known.end(), names.begin(), names.end());
  }
  std::vector<std::string_view> valid(known.begin(), known.end());
  for (const auto& target : targets) {
    valid.push_back(target.first);
  }
  // A slip in an option of TLS could let in clients that were to be kept out.
  const bool is_refused = has_tls && name.starts_with("ssl");
  log::write(is_refused ? log::Level::error : log::Level::warning,
             std::string(is_refused ? "-o: unknown option " : "-o: ignoring the unknown option ") +
                 config::quote(name) +
                 (config::nearest(name, valid) != nullptr ? config::suggestion(name, valid) : ""));
  return !is_refused;
}

}  // namespace

bool read_extended_options(const std::vector<std::string>& arguments, config::Overrides& flags) {
  const Targets targets = targets_in(flags);
  bool may_start = true;
  for (const std::string& item : config::split_items(arguments, ",")) {
    const std::string name = item.substr(0, item.find('='));
    const auto target = targets.find(name);
    if (target == targets.end()) {
      may_start = report_item(name, targets, flags.tls.is_enabled) && may_start;
    } else if (name == item) {
      log::error("-o " + name + ": needs = and a value");
      may_start = false;
    } else if (name.starts_with("ssl_") && !flags.tls.is_enabled) {
      log::warning("-o " + name + ": is ignored without -Z, as in memcached");
    } else {
      *target->second = item.substr(name.size() + 1);
    }
  }
  return may_start;
}

}  // namespace keyway::cli
