#pragma once

#include <optional>
#include <string>
#include <vector>

namespace keyway::config {

class Problems;
struct Node;

/// -Z, and the `ssl_` items of -o, whose numbers are memcached's.
struct TlsFlags {
  bool is_enabled = false;
  std::optional<std::string> chain_cert;
  std::optional<std::string> key;
  std::optional<std::string> ca_cert;
  std::optional<std::string> verify_mode;
  std::optional<std::string> min_version;
  std::optional<std::string> key_format;
  std::optional<std::string> ciphers;
};

/// The command line's flags, as typed.
struct Overrides {
  std::vector<std::string> servers;             ///< --server
  std::vector<std::string> listen;              ///< -l
  std::optional<std::string> port;              ///< -p
  std::optional<std::string> unix_socket;       ///< -s
  std::optional<std::string> unix_mode;         ///< -a
  std::optional<std::string> memory_mb;         ///< -m
  std::optional<std::string> max_value_size;    ///< -I
  std::optional<std::string> max_connections;   ///< -c
  std::optional<std::string> threads;           ///< -t
  std::optional<std::string> admin;             ///< --admin
  std::optional<std::string> auth_file;         ///< -Y
  std::optional<std::string> store_file;        ///< -e
  std::optional<std::string> prefix_delimiter;  ///< -D
  bool disable_watch = false;                   ///< -W
  bool disable_evictions = false;               ///< -M
  bool disable_flush_all = false;               ///< -F
  bool disable_dumping = false;                 ///< -X
  std::optional<std::string> idle_timeout;      ///< -o idle_timeout
  std::optional<std::string> buffer_mb;         ///< -o read_buf_mem_limit
  TlsFlags tls;
  /// Stands in for -l where nothing says where to listen. Without it, that is loopback.
  std::optional<std::string> default_listen;
  /// Whether `-l *` includes [::].
  bool has_ipv6 = true;
};

/// Writes the flags into a document before it is read, so that they get the same checks as the
/// file, with messages that name the flag. They never replace its listeners or pools.
void apply_overrides(Node& root, const Overrides& flags, Problems& errors, Problems& warnings);

}  // namespace keyway::config
