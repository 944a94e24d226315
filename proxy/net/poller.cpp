#include "proxy/net/poller.hpp"

#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <span>
#include <system_error>

namespace keyway {

Poller::Poller()
    : epoll_(epoll_create1(EPOLL_CLOEXEC)), bell_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  // Each write is an edge, so it never has to be read.
  epoll_event ring{.events = EPOLLIN | EPOLLET, .data = {.fd = bell_.get()}};
  if (!epoll_ || !bell_ || epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, bell_.get(), &ring) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot create an epoll instance");
  }
  watchers_.resize(bell_.get() + 1);
}

bool Poller::change(int socket, Watcher& watcher, Interest interest) {
  watchers_.resize(std::max<std::size_t>(watchers_.size(), socket + 1));
  const bool was_watched = watchers_[socket] != nullptr;
  epoll_event event{.events = (interest.read ? EPOLLIN : 0U) | (interest.write ? EPOLLOUT : 0U),
                    .data = {.fd = socket}};
  int operation = was_watched ? EPOLL_CTL_MOD : EPOLL_CTL_ADD;
  if (event.events == 0) {
    // A hang-up is reported whatever the interest, and would be in every turn.
    operation = EPOLL_CTL_DEL;
  }
  watchers_[socket] = event.events == 0 ? nullptr : &watcher;
  return epoll_ctl(epoll_.get(), operation, socket, &event) == 0;
}

void Poller::forget(int socket) {
  if (static_cast<std::size_t>(socket) < watchers_.size()) {
    watchers_[socket] = nullptr;
  }
}

void Poller::interrupt() const {
  eventfd_write(bell_.get(), 1);
}

int Poller::dispatch(std::chrono::milliseconds patience) {
  std::array<epoll_event, 256> events;  // NOLINT(*-member-init): the kernel fills it
  const int count =
      epoll_wait(epoll_.get(), events.data(), events.size(), static_cast<int>(patience.count()));
  for (const epoll_event& event : std::span(events).first(std::max(count, 0))) {
    if (Watcher* watcher = watchers_[event.data.fd]) {
      watcher->on_ready(
          {.read = (event.events & ~EPOLLOUT) != 0, .write = (event.events & ~EPOLLIN) != 0});
    }
  }
  return std::max(count, 0);
}

}  // namespace keyway
