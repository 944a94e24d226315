#include "proxy/control/acceptor.hpp"

#include <sys/socket.h>

#include <cerrno>
#include <system_error>

#include "common/log.hpp"
#include "proxy/upstream/survey.hpp"

namespace keyway {
namespace {

constexpr int max_accepts_a_turn = 64;
constexpr std::chrono::milliseconds pause{100};
constexpr std::string_view refusal = "ERROR Too many open connections\r\n";

}  // namespace

Acceptor::Acceptor(EventLoop& loop, Runtime& runtime, ListenerSockets sockets, Deal deal)
    : loop_(loop),
      runtime_(runtime),
      sockets_(std::move(sockets)),
      deal_(std::move(deal)),
      open_(sockets_.size(), true),
      pause_(loop.scheduler(),
             [this] {
               watches_.clear();
               resume_.ring_by(loop_.scheduler().now() + pause);
             }),
      resume_(loop.scheduler(), [this] { watch(); }) {
  std::vector<insight::Origin> listening;
  for (std::size_t listener = 0; listener < sockets_.size(); ++listener) {
    for (const ListeningSocket& socket : sockets_[listener]) {
      listening.push_back({.descriptor = socket.descriptor(), .listener = listener});
    }
  }
  runtime_.listening.set(std::move(listening));
  watch();
}

void Acceptor::set_limit(const config::Config& config, std::size_t file_limit) {
  // Asio and the poller each have an epoll instance, a bell and a timer.
  constexpr std::size_t for_each_loop = 6;
  std::size_t reserved = 32 + sockets_.size() + for_each_loop * runtime_.worker_count;
  std::size_t servers = 0;
  for (const auto& [name, pool] : config.pools) {
    servers += pool.servers.size();
    const std::size_t for_each_worker = pool.upstream.connections * lane_kinds;
    reserved += pool.servers.size() * (for_each_worker * runtime_.worker_count + 1);
  }
  reserved += std::min(servers, Survey::most_at_once) * (1 + Survey::further_connections) *
              runtime_.worker_count;
  limit_ = std::min(config.limits.max_connections, file_limit - std::min(reserved, file_limit / 2));
}

void Acceptor::accept_on(const std::function<bool(std::size_t listener)>& is_open) {
  for (std::size_t listener = 0; listener < sockets_.size(); ++listener) {
    open_[listener] = is_open(listener);
  }
  watch();
}

void Acceptor::watch() {
  watches_.clear();
  for (std::size_t listener = 0; listener < sockets_.size(); ++listener) {
    if (!open_[listener]) {
      continue;
    }
    for (const ListeningSocket& socket : sockets_[listener]) {
      watches_.push_back(loop_.watch_readable(
          socket.descriptor(), [this, &socket, listener] { accept(socket, listener); }));
    }
  }
}

void Acceptor::accept(const ListeningSocket& socket, std::size_t listener) {
  Counters& counters = runtime_.counters.back();
  for (int count = 0; count < max_accepts_a_turn; ++count) {
    FileDescriptor client(
        ::accept4(socket.descriptor(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!client) {
      if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
        log::warning("cannot accept clients for now: " + std::generic_category().message(errno));
        counters.add(Count::listen_disabled_num);
        pause_.request();
      }
      return;
    }
    if (runtime_.connections < limit_) {
      ++runtime_.connections;
      deal_(std::move(client), listener);
    } else {
      counters.add(Count::rejected_connections);
      ::send(client.get(), refusal.data(), refusal.size(), MSG_NOSIGNAL);
      log::warning("refused a client: limits.max_connections and the limit on open files allow " +
                   std::to_string(limit_));
    }
  }
}

}  // namespace keyway
