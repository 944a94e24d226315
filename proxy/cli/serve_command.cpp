#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <iostream>

#include "common/log.hpp"
#include "proxy/cli/command.hpp"
#include "proxy/cli/extended_options.hpp"
#include "proxy/cli/foreign_flags.hpp"
#include "proxy/cli/process.hpp"
#include "proxy/cli/serve.hpp"
#include "proxy/runtime/logging.hpp"
#include "proxy/security/secrets.hpp"
#include "proxy/upgrade/program.hpp"
#include "routing/config/text.hpp"

namespace keyway::cli {
namespace {

/// In the order of `log::Level`.
constexpr auto level_names = std::to_array<std::string_view>({"debug", "info", "warning", "error"});

bool system_has_ipv6() {
  return static_cast<bool>(FileDescriptor(::socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0)));
}

class Serve final : public Command {
 public:
  Serve(std::vector<std::string> arguments, const std::vector<std::string>& strays)
      : Command("keyway",
                "A memcached router and cache. With no flags, a 64 MiB cache on 127.0.0.1:11211."),
        arguments_(std::move(arguments)),
        strays_(strays) {
    config::Overrides& flags = load_options_.overrides;
    add("--config", "FILE", path_, "The routing table, reloaded when it changes");
    add("--server", "HOST:PORT", flags.servers, "A server of the one pool; repeat for each");
    add("--admin", "HOST:PORT", flags.admin, "Serve metrics and the status page there (off)");
    add("--log-level", "LEVEL", level_, "The least that is logged (info)")
        .choices.assign(level_names.begin(), level_names.end());
    add("--log-format", "FORM", format_, "The form of log lines (text)").choices = {"text", "json"};
    add("-p,--port", "PORT", flags.port, "TCP port (11211)");
    add("-l,--listen", "HOST[:PORT]", flags.listen, "Where to listen (127.0.0.1); may be repeated");
    add("-s,--unix-socket", "PATH", flags.unix_socket, "Listen on a Unix socket, and not on TCP");
    add("-a,--unix-mask", "OCTAL", flags.unix_mode, "Permissions of that socket (700)");
    add("-m,--memory-limit", "MIB", flags.memory_mb, "Memory of the local store (64)");
    add("-e,--memory-file", "FILE", flags.store_file, "Keep the store there over a clean stop");
    add("-M,--disable-evictions", "", flags.disable_evictions,
        "When full, refuse and do not evict");
    add("-I,--max-item-size", "SIZE", flags.max_value_size, "Largest value: bytes, k or m (1m)");
    add("-c,--conn-limit", "COUNT", flags.max_connections, "Most clients at a time (65536)");
    add("-t,--threads", "COUNT", flags.threads, "Workers (the usable cores, at most 4)");
    add("-F,--disable-flush-all", "", flags.disable_flush_all, "Refuse flush_all");
    add("-X,--disable-dumping", "", flags.disable_dumping, "Refuse to list keys");
    add("-W,--disable-watch", "", flags.disable_watch, "Refuse keyway watch");
    add("-D", "CHAR", flags.prefix_delimiter, "What ends a key's prefix in statistics (:)");
    add("-Z,--enable-ssl", "", flags.tls.is_enabled, "Serve TLS, with the ssl_ options of -o");
    add("-o,--extended", "LIST", extended_, "idle_timeout=SECONDS, ssl_chain_cert=FILE and others");
    add("-Y,--auth-file", "FILE", flags.auth_file,
        "Admit only these users: lines of user:password");
    add("-u,--user", "NAME", user_name_, "When run as root, become this user once listening");
    add("-d,--daemon", "", is_daemon_, "Go into the background once ready");
    add("-P,--pidfile", "FILE", pid_path_, "Keep the process id in this file");
    add("-v,--verbose", "", is_verbose_, "Log at debug level, and keep stderr under -d");
    add(upgrade::trial_flag, "", is_trial_, "");
    foreign_.add_to(*this);
  }

  int run() override {
    logging::start(level(), format_ == "json" ? logging::Format::json : logging::Format::text);
    int status = 1;
    try {
      fill_standard_descriptors();
      handover_ = is_trial_ ? upgrade::read_handover(STDIN_FILENO) : upgrade::take_handover();
      status = start();
    } catch (const std::exception& error) {
      log::error(error.what());
    }
    if (handover_ && handover_->previous_program >= 0) {
      upgrade::go_back(*handover_, upgrade::memory_file("keyway-handover"));
    }
    logging::finish();
    return status;
  }

 private:
  log::Level level() const {
    if (is_trial_) {
      return log::Level::error;
    }
    const std::string chosen = level_.value_or(is_verbose_ ? "debug" : "info");
    return static_cast<log::Level>(std::ranges::find(level_names, chosen) - level_names.begin());
  }

  LoadedConfig load(FileWatch& files) const {
    if (path_) {
      files.add(*path_);
    }
    LoadedConfig loaded =
        path_ ? config::load_file(*path_, load_options_) : config::load_text("{}", load_options_);
    if (loaded.config) {
      for (const std::string& path : secret_files(*loaded.config)) {
        files.add(path);
      }
    }
    return load_secrets(std::move(loaded));
  }

  /// False if keyway must not start.
  bool read_flags() {
    config::Overrides& flags = load_options_.overrides;
    flags.has_ipv6 = system_has_ipv6();
    // A router can reach other servers, so it is opened only on request.
    if (const auto hosts = load_options_.environment("KEYWAY_DEFAULT_LISTEN");
        hosts && !hosts->empty() && !path_ && flags.servers.empty()) {
      flags.default_listen = *hosts;
    }
    for (const std::string& stray : strays_) {
      log::warning(config::quote(stray) + " belongs to no flag and is ignored, as in memcached");
    }
    const bool foreign_are_usable = foreign_.report();
    return read_extended_options(extended_, flags) && foreign_are_usable;
  }

  /// A file may name its listeners, and systemd may pass some.
  bool is_on_loopback_by_default() const {
    const config::Overrides& flags = load_options_.overrides;
    return flags.listen.empty() && !flags.unix_socket && !flags.default_listen &&
           (!path_ || flags.port) && !load_options_.environment("LISTEN_FDS");
  }

  int start() {
    const bool flags_are_usable = read_flags();
    FileWatch files;
    const LoadedConfig loaded = load(files);
    std::ranges::for_each(loaded.errors, log::error);
    std::ranges::for_each(loaded.warnings, log::warning);
    if (!flags_are_usable || !loaded.config) {
      return 1;
    }
    if (is_trial_ && handover_) {
      try_to_serve({.config = loaded.config}, *handover_);
      std::cout << upgrade::trial_passed << std::flush;
      return 0;
    }
    if (is_on_loopback_by_default()) {
      log::info(
          "no -l was given, so only this host can connect, unlike with memcached; for other hosts, "
          "add -l 0.0.0.0 or -l with one address");
    }
    // Service files pass -u whoever starts them, and memcached heeds it only as root.
    std::optional<User> user;
    if (user_name_ && geteuid() == 0) {
      user.emplace(*user_name_);
    }
    Daemon daemon;
    if (const std::optional<int> status =
            is_daemon_ && !handover_ ? daemon.detach() : std::nullopt) {
      return *status;
    }
    std::optional<PidFile> pid_file;
    const auto after_bind = [&] {
      if (user) {
        user->assume(loaded.config->listeners);
      }
      if (pid_path_) {
        pid_file.emplace(*pid_path_);
      }
    };
    const ServeOptions serving{.config = loaded.config,
                               .files = files,
                               .reload = std::bind_front(&Serve::load, this),
                               .after_bind = after_bind,
                               .when_ready = [&] {
                                 daemon.ready(is_verbose_);
                                 logging::write_in_background();
                               }};
    return serve(serving, arguments_, handover_ ? &*handover_ : nullptr) ? 0 : 1;
  }

  /// As the process was started with, its own name first.
  std::vector<std::string> arguments_;
  std::optional<upgrade::Handover> handover_;
  const std::vector<std::string>& strays_;
  std::vector<std::string> extended_;
  std::optional<std::string> path_;
  config::LoadOptions load_options_;
  std::optional<std::string> level_;
  std::optional<std::string> format_;
  std::optional<std::string> user_name_;
  std::optional<std::string> pid_path_;
  bool is_trial_ = false;
  bool is_daemon_ = false;
  bool is_verbose_ = false;
  ForeignFlags foreign_;
};

}  // namespace

std::unique_ptr<Command> serve_command(std::vector<std::string> arguments,
                                       const std::vector<std::string>& strays) {
  return std::make_unique<Serve>(std::move(arguments), strays);
}

}  // namespace keyway::cli
