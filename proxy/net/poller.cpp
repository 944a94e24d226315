#include "proxy/net/poller.hpp"

#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <span>
#include <system_error>

namespace keyway {

Poller::Poller()
    : epoll_(epoll_create1(EPOLL_CLOEXEC)),
      bell_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)),
      timer_(timerfd_create(CLOCK_BOOTTIME, TFD_CLOEXEC | TFD_NONBLOCK)) {
  for (const int own : {bell_.get(), timer_.get()}) {
    // Each ring is an edge, so neither has to be read.
    epoll_event ring{.events = EPOLLIN | EPOLLET, .data = {.fd = own}};
    if (!epoll_ || own < 0 || epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, own, &ring) != 0) {
      throw std::system_error(errno, std::generic_category(), "cannot create an epoll instance");
    }
  }
  watchers_.resize(std::max(bell_.get(), timer_.get()) + 1);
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

void Poller::set_timer(Time due) {
  timer_due_ = due;
  // Zero would stop it.
  const Duration left = std::max(due - read_clock(), Duration{1});
  const auto seconds = std::chrono::floor<std::chrono::seconds>(left);
  const itimerspec once{
      .it_value = {.tv_sec = seconds.count(), .tv_nsec = (left - seconds).count()}};
  timerfd_settime(timer_.get(), 0, &once, nullptr);
}

int Poller::dispatch(Wait wait) {
  std::array<epoll_event, 256> events;  // NOLINT(*-member-init): the kernel fills it
  const int count =
      epoll_wait(epoll_.get(), events.data(), events.size(), wait == Wait::no ? 0 : -1);
  int connections = 0;
  for (const epoll_event& event : std::span(events).first(std::max(count, 0))) {
    if (Watcher* watcher = watchers_[event.data.fd]) {
      ++connections;
      watcher->on_ready(
          {.read = (event.events & ~EPOLLOUT) != 0, .write = (event.events & ~EPOLLIN) != 0});
    } else if (event.data.fd == timer_.get()) {
      timer_due_ = Time::max();
    }
  }
  return connections;
}

}  // namespace keyway
