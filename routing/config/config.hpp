#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/protocol/protocol.hpp"
#include "common/protocol/request.hpp"
#include "routing/config/address.hpp"

namespace keyway {
class Credentials;
class TlsContext;
}  // namespace keyway

/// A validated configuration, with every default filled in and every name known to exist. It never
/// changes once loaded, so any thread may read it.
namespace keyway::config {

using std::chrono::milliseconds;
using std::chrono::seconds;

inline constexpr std::size_t mebibyte = std::size_t{1} << 20;

/// See route.hpp.
struct Route;
/// Null only where a key is optional and has no default. A named route is one shared object.
using RoutePtr = std::shared_ptr<const Route>;

struct Server {
  Address address;
  /// The identity that placement uses.
  std::string name;
  std::uint32_t weight = 1;
  /// Under `discover`: it has left the answer, and is not yet forgotten.
  bool departed = false;
  /// The operator has taken it out of use. It keeps its keys, as a server that is down does.
  bool drain = false;

  /// Whether it keeps its place, but must not be dialled.
  bool is_away() const { return departed || drain; }
  bool operator==(const Server&) const = default;
};

enum class Distribution : std::uint8_t {
  rendezvous,
  ketama,
  modula,
  libmemcached,
  spymemcached,
  pymemcache,
  dalli,
  ch3,
  jump,
  crc32
};
/// twemproxy's hashes.
enum class KeyHash : std::uint8_t {
  one_at_a_time,
  md5,
  crc16,
  crc32,
  crc32a,
  fnv1_64,
  fnv1a_64,
  fnv1_32,
  fnv1a_32,
  hsieh,
  murmur,
  jenkins
};
enum class OnFailure : std::uint8_t { error, rehash };
/// What becomes of a write that depends on the stored item, when the key's first server fails.
enum class ConditionalWrites : std::uint8_t { stand_in, fail };

struct Discover {
  /// What lists the servers: a name's addresses, its SRV records, or `config get cluster`.
  enum class Source : std::uint8_t { addresses, srv, cluster };

  /// For `srv`, only its host counts.
  Address address;
  seconds refresh{10};
  seconds forget{600};
  Source source = Source::addresses;

  /// In keyway's own spelling: `HOST:PORT`, `srv:NAME` or `cluster:HOST:PORT`.
  std::string text() const;
  bool operator==(const Discover&) const = default;
};

struct Health {
  std::uint32_t failures = 3;
  milliseconds probe{250};
  /// How long a connection may owe the answer to a write that timed out, before it is reset.
  milliseconds drain{5000};
  /// After such a reset: how long the server must have been answering before those keys are used.
  milliseconds grace{250};
  /// Stalls that are closer together make a server unsteady, until it has gone this long without.
  milliseconds steady{3000};

  bool operator==(const Health&) const = default;
};

struct PoolTls {
  /// Two are equal when the files were, so that a reload keeps connections unless one has changed.
  struct Loaded {
    std::shared_ptr<const TlsContext> context;
    std::uint64_t fingerprint = 0;

    bool operator==(const Loaded& other) const { return fingerprint == other.fingerprint; }
  };

  std::string ca;  ///< Empty is the system's authorities.
  std::string cert;
  std::string key;
  std::string server_name;  ///< Empty is each server's host.
  bool verify = true;
  Loaded loaded;  ///< From `load_secrets`.

  bool operator==(const PoolTls&) const = default;
};

struct Login {
  std::string user;
  std::string password_file;
  std::string password;  ///< From `load_secrets`.

  bool operator==(const Login&) const = default;
};

/// How a worker talks to each server of a pool.
struct Upstream {
  Protocol protocol = Protocol::meta;
  /// No protocol was given, so a server that lacks meta is spoken to in text.
  bool falls_back_to_text = true;
  /// For a connection on which no bytes move.
  milliseconds timeout{500};
  /// That was not given, so a request that can go elsewhere may give up sooner. See Pace.
  bool is_hasty = true;
  /// For a request, however they move. Zero leaves it to `timeout`.
  milliseconds total_timeout{0};
  milliseconds connect_timeout{500};
  std::size_t connections = 1;
  Health health;
  std::optional<PoolTls> tls;
  std::optional<Login> auth;
  /// No setting: so many of a name's addresses are tried last.
  std::size_t skipped_addresses = 0;

  milliseconds longest_wait() const {
    return total_timeout.count() != 0 ? total_timeout : timeout * 10;
  }
  bool operator==(const Upstream&) const = default;
};

struct Pool {
  /// Empty under `discover`, until the name has been looked up.
  std::vector<Server> servers;
  std::optional<Discover> discover;
  /// Its servers are not all known yet, and requests are to wait for that.
  bool awaited = false;
  Distribution distribution = Distribution::rendezvous;
  KeyHash hash = KeyHash::fnv1a_64;  ///< For `ketama` and `modula`.
  std::string hash_tag;              ///< Empty, or two characters.
  std::string hash_stop;
  std::string hash_salt;
  /// For `ch3`: empty, or one from 0 to 1 for each server.
  std::vector<double> weights;
  bool keep_routing_prefix = false;
  OnFailure on_failure = OnFailure::error;
  /// Otherwise it is `give_stand_ins` that has chosen.
  bool names_on_failure = false;
  ConditionalWrites conditional_writes = ConditionalWrites::stand_in;
  /// After its servers have changed: how long misses are filled from where keys were. Zero is off.
  seconds resize{600};
  Upstream upstream;

  /// Whether a server that is away may have its keys taken by the others.
  bool may_rehash() const {
    return on_failure == OnFailure::rehash || std::ranges::any_of(servers, &Server::departed);
  }
};

enum class TlsVersion : std::uint8_t { v1_2, v1_3 };
/// Whether a listener with a `client_ca` admits a client that shows no certificate.
enum class ClientCert : std::uint8_t { required, optional };

struct ListenerTls {
  std::string cert;
  std::string key;
  std::string client_ca;  ///< Empty asks for no client certificate.
  ClientCert client_cert = ClientCert::required;
  TlsVersion min_version = TlsVersion::v1_2;
  std::string ciphers;                        ///< Empty is OpenSSL's choice.
  std::shared_ptr<const TlsContext> context;  ///< From `load_secrets`.
};

/// What a client is told of a read that fails, when it is not quiet and not one of several.
enum class FailedReads : std::uint8_t { error, miss };

struct Listener {
  Address address;
  RoutePtr route;  ///< Its own, or else the root.
  /// Permissions of a Unix socket.
  std::uint32_t mode = 0700;
  std::optional<ListenerTls> tls;
  std::string auth_file;
  std::shared_ptr<const Credentials> credentials;  ///< From `load_secrets`.
  std::optional<FailedReads> failed_reads;         ///< Empty leaves it to the top level.
  std::optional<bool> list_keys;                   ///< Likewise.
  /// Its clients are keyways, which keep items of their own in the pools behind it.
  bool allow_own_keys = false;
};

struct Local {
  std::size_t memory_bytes = 64 * mebibyte;
  bool delete_hold = false;
  bool evict = true;
  std::string file;  ///< Empty starts with an empty store.
};

struct Dns {
  /// Empty asks the system's.
  std::vector<Address> servers;

  bool operator==(const Dns&) const = default;
};

struct Limits {
  std::size_t max_value_bytes = mebibyte;
  std::size_t max_connections = 65536;
  std::size_t buffer_bytes = 256 * mebibyte;
  seconds idle_timeout{0};  ///< Zero is off.
};

enum class OnOverflow : std::uint8_t { hold, flush, serve };

struct Journal {
  std::size_t memory_bytes = 32 * mebibyte;
  OnOverflow on_overflow = OnOverflow::flush;
  bool share = true;
  std::string dir;  ///< Empty keeps it in memory only.
};

struct Monitoring {
  milliseconds slow{100};              ///< Zero is off.
  std::string prefix_delimiter = ":";  ///< Empty gives no key a prefix.
  /// The user has chosen the delimiter, and so says that no prefix is a secret.
  bool shows_prefixes = false;
  bool watch = true;
};

struct Config {
  /// Whether processes can learn from each other what the pool's servers have missed.
  bool can_share(const Pool& pool) const {
    return journal.share && pool.upstream.protocol == Protocol::meta && !pool.keep_routing_prefix;
  }

  std::vector<Listener> listeners;
  std::optional<Address> admin;
  /// Empty leaves it to the cores that the process may use.
  std::optional<std::size_t> threads;
  std::map<std::string, Pool> pools;
  std::map<std::string, RoutePtr> routes;
  RoutePtr route;
  Local local;
  Limits limits;
  bool flush_all = true;
  /// Empty allows it on the listeners that ask for no login and no certificate.
  std::optional<bool> list_keys;
  FailedReads failed_reads = FailedReads::error;
  Journal journal;
  Dns dns;
  Monitoring monitoring;
};

}  // namespace keyway::config
