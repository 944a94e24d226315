#pragma once

#include <functional>
#include <memory>
#include <string_view>
#include <vector>

#include "proxy/net/listening_socket.hpp"
#include "routing/config/config.hpp"

/// The two protocols of a service manager: sd_notify(3) and sd_listen_fds(3). Without their
/// environment variables, nothing here has an effect.
namespace keyway::systemd {

/// `status` is one line, which `systemctl status` shows. A failure to send is only logged.
void notify_ready(std::string_view status);
/// `notify_ready` must follow, also when the reload is refused.
void notify_reloading();
void notify_stopping();

/// The listening sockets that the process was started with. Failures are std::runtime_error.
class PassedSockets {
 public:
  struct Passed {
    int descriptor = -1;
    config::Address address;
    bool is_local = false;
  };
  using Open = std::function<std::vector<ListeningSocket>(const config::Listener&)>;

  /// Takes them over, so there may be only one, made before any descriptor is opened.
  PassedSockets();
  /// Those that an earlier program was passed. It uses duplicates of their descriptors.
  explicit PassedSockets(std::vector<Passed> earlier);

  const std::vector<Passed>& all() const { return passed_; }

  /// If the only listener has the default address and other sockets were passed, gives each passed
  /// socket a copy of it, with its route, TLS and authentication. Otherwise returns `config`.
  std::shared_ptr<const config::Config> replace_default_listener(
      std::shared_ptr<const config::Config> config) const;

  /// The sockets of each listener: the passed ones that have its address, or else what `open`
  /// gives. One that has no listener's address is an error, since nothing says whom it may admit.
  /// Call it once.
  std::vector<std::vector<ListeningSocket>> assign(const config::Config& config,
                                                   const Open& open) const;

 private:
  static Passed inspect(int descriptor);

  std::vector<Passed> passed_;
};

}  // namespace keyway::systemd
