#include "routing/config/overrides.hpp"

#include <algorithm>

#include "common/protocol/tokens.hpp"
#include "routing/config/flag_values.hpp"
#include "routing/config/listener_flags.hpp"
#include "routing/config/text.hpp"

namespace keyway::config {
namespace {

using Kind = Node::Kind;

/// In bytes. The last letter is the unit, if it is k or m.
Node size_from_flag(const std::string& size, Problems& warnings) {
  const std::string text = lower_case(trim(size));
  if (!text.ends_with('k') && !text.ends_with('m')) {
    return number_from_flag("-I", size, warnings, 1024);
  }
  const auto count = parse_number<std::uint32_t>(
      number_from_flag("-I", text.substr(0, text.size() - 1), warnings).text);
  const int shift = text.ends_with('k') ? 10 : 20;
  return from_flag("-I", count ? std::to_string(std::uint64_t{*count} << shift) : size);
}

Node memory_from_flag(const std::string& size, Problems& warnings) {
  const std::string text = lower_case(trim(size));
  const std::size_t end = std::min(text.find_first_not_of("0123456789"), text.size());
  const std::string unit = text.substr(end);
  if (end != 0 && (unit == "m" || unit == "mb" || unit == "mi" || unit == "mib")) {
    return from_flag("-m", text.substr(0, end));
  }
  // memcached does not start with 1 MiB, so nothing relies on `1g` meaning that.
  return number_from_flag("-m", size, warnings, 2);
}

/// Gives every listener the setting, those of the file too.
void put_on_listeners(Node& root, std::string_view key, const Node& value) {
  const auto listen = std::ranges::find(root.children, "listen", &Node::key);
  if (listen == root.children.end()) {
    return;
  }
  for (Node& listener :
       listen->kind == Kind::list ? std::span(listen->children) : std::span(&*listen, 1)) {
    if (listener.kind != Kind::object) {
      Node object{.kind = Kind::object, .origin = listener.origin, .key = listener.key};
      put_member(object, "address", std::move(listener));
      listener = std::move(object);
    }
    put_member(listener, key, value);
  }
}

void apply_servers(Node& root, const std::vector<std::string>& servers, Problems& errors) {
  if (servers.empty()) {
    return;
  }
  Node list{.kind = Kind::list, .origin = {.flag = "--server"}};
  if (has_member(root, "pools")) {
    errors.add(list.origin, "", "cannot be used with a file that sets \"pools\"");
    return;
  }
  for (const std::string& argument : servers) {
    const std::vector<std::string> items = split_items({argument}, ",");
    // A gap may be a variable that was not set, and without its server most keys would move.
    if (std::ssize(items) <= std::ranges::count(argument, ',')) {
      errors.add(list.origin, "", quote(argument) + " has an empty address");
    }
    for (const std::string& server : items) {
      list.children.push_back(from_flag("--server", server));
    }
  }
  put_member(root, "pools.default.servers", std::move(list));
}

void apply_limits(Node& root, const Overrides& flags, Problems& errors, Problems& warnings) {
  std::uint64_t value_bytes = 0;
  if (flags.max_value_size) {
    Node size = size_from_flag(*flags.max_value_size, warnings);
    value_bytes = parse_number<std::uint32_t>(size.text).value_or(0);
    put_member(root, "limits.max_value_bytes", std::move(size));
  }
  if (const auto& count = flags.max_connections;
      count && count->find_first_of("./") != std::string::npos &&
      count->find_first_not_of("0123456789.") != std::string::npos) {
    errors.add({.flag = "-c"}, "",
               "is the connection limit, as in memcached; a file goes with --config");
  } else if (count) {
    put_member(root, "limits.max_connections", number_from_flag("-c", *count, warnings));
  }
  if (flags.idle_timeout) {
    put_member(root, "limits.idle_timeout_s",
               number_from_flag("-o idle_timeout", *flags.idle_timeout, warnings, 0));
  }
  if (flags.buffer_mb && *flags.buffer_mb != "0") {
    // memcached's buffers need not hold a whole value, so its limit may be less than one.
    const std::uint64_t least = (value_bytes >> 20) + 1;
    const bool is_small = parse_number<std::uint32_t>(*flags.buffer_mb).value_or(least) < least;
    put_member(
        root, "limits.buffer_mb",
        from_flag("-o read_buf_mem_limit", is_small ? std::to_string(least) : *flags.buffer_mb));
  }
}

}  // namespace

void apply_overrides(Node& root, const Overrides& flags, Problems& errors, Problems& warnings) {
  apply_listener_flags(root, flags, errors, warnings);
  apply_servers(root, flags.servers, errors);
  apply_limits(root, flags, errors, warnings);
  if (flags.auth_file) {
    if (!has_member(root, "listen")) {
      put_member(root, "listen", from_flag("-Y", "127.0.0.1"));
    }
    put_on_listeners(root, "auth_file", from_flag("-Y", *flags.auth_file));
  }
  if (flags.disable_dumping) {
    put_member(root, "list_keys", from_flag("-X", "false"));
    put_on_listeners(root, "list_keys", from_flag("-X", "false"));
  }
  if (flags.admin) {
    put_member(root, "admin", from_flag("--admin", *flags.admin));
  }
  if (flags.disable_watch) {
    put_member(root, "watch", from_flag("-W", "false"));
  }
  if (flags.prefix_delimiter) {
    put_member(root, "prefix_delimiter", from_flag("-D", *flags.prefix_delimiter));
  }
  if (flags.memory_mb) {
    put_member(root, "local.memory_mb", memory_from_flag(*flags.memory_mb, warnings));
  }
  if (flags.threads) {
    put_member(root, "threads", number_from_flag("-t", *flags.threads, warnings));
  }
  if (flags.store_file) {
    put_member(root, "local.file", from_flag("-e", *flags.store_file));
  }
  if (flags.disable_evictions) {
    put_member(root, "local.evict", from_flag("-M", "false"));
  }
  if (flags.disable_flush_all) {
    put_member(root, "flush_all", from_flag("-F", "false"));
  }
}

}  // namespace keyway::config
