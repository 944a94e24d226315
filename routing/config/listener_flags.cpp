#include "routing/config/listener_flags.hpp"

#include <array>
#include <set>

#include "routing/config/flag_values.hpp"
#include "routing/config/numeric_host.hpp"
#include "routing/config/text.hpp"
#include "routing/config/value.hpp"

namespace keyway::config {
namespace {

/// What a listener asks of its clients.
enum class Guard : std::uint8_t { plain, tls, optional_cert, required_cert };

constexpr auto guard_prefixes = std::to_array<std::pair<std::string_view, Guard>>(
    {{"notls:", Guard::plain}, {"btls:", Guard::tls}, {"mtls:", Guard::required_cert}});

/// The listeners of -l, each with the TLS that -Z and its own prefix give it.
class TcpListeners {
 public:
  TcpListeners(const Overrides& flags, Problems& errors, Problems& warnings)
      : flags_(flags), errors_(errors), warnings_(warnings) {
    read_port();
    if (flags.tls.is_enabled) {
      read_tls();
    }
    const std::vector<std::string> usual{flags.default_listen.value_or("127.0.0.1")};
    for (const std::string& item : split_items(flags.listen.empty() ? usual : flags.listen, ",;")) {
      read_item(item);
    }
    if (flags.tls.is_enabled && flags.tls.ca_cert && !uses_ca_) {
      warnings.add({.flag = "-o ssl_ca_cert"}, "",
                   "is ignored, as in memcached: without ssl_verify_mode or mtls: no client is "
                   "asked for a certificate");
    }
  }

  Node take() { return std::move(list_); }

 private:
  std::int64_t number(std::string_view flag, const std::optional<std::string>& text, Range range,
                      std::int64_t usual) const {
    const Node typed = from_flag(flag, text.value_or(""));
    return text ? Value(typed, errors_).integer(range).value_or(usual) : usual;
  }

  void read_port() {
    if (!flags_.port) {
      return;
    }
    const std::string text = number_from_flag("-p", *flags_.port, warnings_).text;
    if (trim(text) == "0") {
      errors_.add({.flag = "-p"}, "", "0 turns TCP off, so it needs a Unix socket from -s");
    } else {
      port_ = static_cast<std::uint16_t>(number("-p", text, {1, 65535}, port_));
    }
  }

  void read_tls() {
    const TlsFlags& tls = flags_.tls;
    if (!tls.chain_cert) {
      errors_.add({.flag = "-Z"}, "", "needs -o ssl_chain_cert=FILE,ssl_key=FILE");
      return;
    }
    put_member(tls_, "cert", from_flag("-o ssl_chain_cert", *tls.chain_cert));
    put_member(tls_, "key", from_flag("-o ssl_key", tls.key.value_or(*tls.chain_cert)));
    if (tls.ciphers) {
      put_member(tls_, "ciphers", from_flag("-o ssl_ciphers", *tls.ciphers));
    }
    if (tls.key_format && trim(*tls.key_format) != "1") {
      errors_.add({.flag = "-o ssl_keyformat"}, "",
                  "only 1, for PEM, is read; convert the key with openssl pkey");
    }
    const std::int64_t version = number("-o ssl_min_version", tls.min_version, {0, 3}, 2);
    if (version < 2) {
      warnings_.add({.flag = "-o ssl_min_version"}, "", "is ignored: the least is TLS 1.2");
    } else if (version == 3) {
      put_member(tls_, "min_version", from_flag("-o ssl_min_version", "1.3"));
    }
    constexpr std::array by_mode{Guard::tls, Guard::optional_cert, Guard::required_cert,
                                 Guard::required_cert};
    usual_guard_ = by_mode.at(
        static_cast<std::size_t>(number("-o ssl_verify_mode", tls.verify_mode, {0, 3}, 0)));
    if (usual_guard_ == Guard::optional_cert && !tls.ca_cert) {
      warnings_.add({.flag = "-o ssl_verify_mode"}, "",
                    "1 is ignored without ssl_ca_cert: clients are admitted with no certificate");
      usual_guard_ = Guard::tls;
    }
  }

  void refuse(std::string_view item, std::string_view cause) const {
    errors_.add({.flag = "-l"}, "", quote(item).append(cause));
  }

  /// `[notls:|btls:|mtls:][proto[NAME]:][tag[NAME]:]HOST[:PORT]`
  void read_item(std::string_view item) {
    std::string_view rest = item;
    Guard guard = usual_guard_;
    for (const auto& [prefix, meant] : guard_prefixes) {
      if (item.starts_with(prefix)) {
        rest.remove_prefix(prefix.size());
        guard = meant;
      }
    }
    if (rest != item && !flags_.tls.is_enabled) {
      refuse(item, " has a prefix that needs -Z");
      return;
    }
    if (rest.starts_with("proto[") && !rest.starts_with("proto[negotiating]:")) {
      refuse(item, " asks for one protocol, and every listener takes them all; remove proto[...]:");
      return;
    }
    // Only memcached's proxy reads a tag.
    for (const auto& [open, close] : {std::pair{"proto[", "]:"}, {"tag[", "]:"}, {"tag_", "_:"}}) {
      if (const std::size_t end = rest.find(close);
          rest.starts_with(open) && end != std::string_view::npos) {
        rest.remove_prefix(end + 2);
      }
    }
    if (guard == Guard::required_cert && !flags_.tls.ca_cert) {
      refuse(item, " is to check clients' certificates, which needs -o ssl_ca_cert=FILE");
    } else if (rest == "*" || rest.starts_with("*:")) {
      add(std::string("0.0.0.0").append(rest.substr(1)), guard);
      if (flags_.has_ipv6) {
        add(std::string("[::]").append(rest.substr(1)), guard);
      }
    } else {
      add(with_full_ipv4(rest), guard);
    }
  }

  void add(const std::string& written, Guard guard) {
    const ParsedAddress parsed = parse_address(written, port_);
    const std::string address = parsed.error.empty() ? parsed.address.text() : written;
    if (!seen_.emplace(address, guard).second) {
      return;
    }
    Node listener{.kind = Node::Kind::object, .origin = list_.origin};
    put_member(listener, "address", from_flag("-l", address));
    if (guard != Guard::plain) {
      put_member(listener, "tls", tls_);
    }
    if (guard == Guard::optional_cert || guard == Guard::required_cert) {
      uses_ca_ = true;
      put_member(listener, "tls.client_ca",
                 from_flag("-o ssl_ca_cert", flags_.tls.ca_cert.value_or("")));
    }
    if (guard == Guard::optional_cert) {
      put_member(listener, "tls.client_cert", from_flag("-o ssl_verify_mode", "optional"));
    }
    list_.children.push_back(std::move(listener));
  }

  const Overrides& flags_;
  Problems& errors_;
  Problems& warnings_;
  std::uint16_t port_ = default_port;
  /// That of an address without a prefix.
  Guard usual_guard_ = Guard::plain;
  /// What all listeners with TLS have in common.
  Node tls_{.kind = Node::Kind::object, .origin = {.flag = "-Z"}};
  bool uses_ca_ = false;
  std::set<std::pair<std::string, Guard>> seen_;
  Node list_{.kind = Node::Kind::list, .origin = {.flag = "-l"}};
};

Node unix_listener(const std::string& path, const std::optional<std::string>& mode) {
  Node listener{.kind = Node::Kind::object, .origin = {.flag = "-s"}};
  put_member(listener, "address", from_flag("-s", "unix:" + path));
  if (mode) {
    // memcached drops the digit for the set-id and sticky bits.
    const bool has_extra = mode->size() == 4 && mode->front() >= '1' && mode->front() <= '7';
    put_member(listener, "mode", from_flag("-a", mode->substr(has_extra ? 1 : 0)));
  }
  return listener;
}

}  // namespace

void apply_listener_flags(Node& root, const Overrides& flags, Problems& errors,
                          Problems& warnings) {
  if (has_member(root, "listen")) {
    for (const auto& [flag, is_given] : {std::pair{"-p", flags.port.has_value()},
                                         {"-l", !flags.listen.empty()},
                                         {"-s", flags.unix_socket.has_value()},
                                         {"-a", flags.unix_mode.has_value()},
                                         {"-Z", flags.tls.is_enabled}}) {
      if (is_given) {
        errors.add({.flag = flag}, "", "cannot be used with a file that sets \"listen\"");
      }
    }
    return;
  }
  const bool wants_tcp =
      (flags.port && trim(*flags.port) != "0") || !flags.listen.empty() || flags.tls.is_enabled;
  if (flags.unix_socket) {
    put_member(root, "listen", unix_listener(*flags.unix_socket, flags.unix_mode));
    if (wants_tcp) {
      warnings.add({.flag = "-s"}, "",
                   "turns TCP off, as in memcached, so -p, -l and -Z are ignored");
    }
    return;
  }
  if (flags.unix_mode) {
    warnings.add({.flag = "-a"}, "", "is ignored without -s");
  }
  if (wants_tcp || flags.port || flags.default_listen) {
    put_member(root, "listen", TcpListeners(flags, errors, warnings).take());
  }
}

}  // namespace keyway::config
