#include "proxy/admin/port.hpp"

#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>
#include <vector>

#include "common/log.hpp"
#include "proxy/admin/provenance.hpp"
#include "proxy/net/endpoint.hpp"

namespace keyway::admin {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t max_visits = 64;
constexpr std::size_t max_head_bytes = std::size_t{16} << 10;
/// For the whole of a request, and again for the whole of its response.
constexpr auto patience = 5s;
constexpr auto feed_period = 10ms;
constexpr auto accept_pause = 100ms;
constexpr auto stop_patience = 10ms;

bool would_block() {
  return errno == EAGAIN || errno == EINTR;
}

}  // namespace

Port::Port(std::span<const ListeningSocket> sockets, Runtime& runtime)
    : sockets_(sockets), site_(runtime), stop_(eventfd(0, EFD_CLOEXEC)) {
  if (!stop_) {
    throw std::system_error(errno, std::generic_category(), "admin: cannot start");
  }
  thread_ = std::thread([this] { run(); });
}

Port::~Port() {
  eventfd_write(stop_.get(), 1);
  thread_.join();
}

void Port::run() {
  pthread_setname_np(pthread_self(), "keyway-admin");
  for (bool serving = true; serving;) {
    try {
      serving = turn();
    } catch (const std::exception& error) {
      visits_.clear();
      log::error("admin: dropped its connections: " + log::printable(error.what()));
    }
  }
}

bool Port::turn() {
  const Time now = read_clock();
  for (Visit& visit : visits_) {
    if (visit.stage == Visit::Stage::following && visit.deadline <= now) {
      follow(visit);
    }
  }
  std::erase_if(visits_, [&](const Visit& visit) {
    return visit.stage == Visit::Stage::over || visit.deadline <= now ||
           (stop_by_ && (visit.stage == Visit::Stage::lingering || visit.feed || now >= stop_by_));
  });
  if (stop_by_ && visits_.empty()) {
    return false;
  }
  std::vector<pollfd> watched;
  for (const Visit& visit : visits_) {
    const short events = visit.stage == Visit::Stage::writing ? POLLOUT : POLLIN;
    watched.push_back({.fd = visit.socket.get(), .events = events});
  }
  for (const ListeningSocket& socket : sockets_) {
    watched.push_back(
        {.fd = now < accept_from_ || stop_by_ ? -1 : socket.descriptor(), .events = POLLIN});
  }
  watched.push_back({.fd = stop_by_ ? -1 : stop_.get(), .events = POLLIN});
  ::poll(watched.data(), watched.size(), milliseconds_to_wait(now));

  auto outcome = watched.begin();
  for (Visit& visit : visits_) {
    if (outcome++->revents != 0) {
      visit.stage == Visit::Stage::writing ? write(visit) : read(visit);
    }
  }
  for (const ListeningSocket& socket : sockets_) {
    if (outcome++->revents != 0) {
      accept(socket);
    }
  }
  if (outcome->revents != 0) {
    stop_by_ = read_clock() + stop_patience;
  }
  return true;
}

int Port::milliseconds_to_wait(Time now) const {
  Time until = stop_by_.value_or(now < accept_from_ ? accept_from_ : Time::max());
  for (const Visit& visit : visits_) {
    until = std::min(until, visit.deadline);
  }
  return until == Time::max()
             ? -1
             : static_cast<int>(std::chrono::ceil<std::chrono::milliseconds>(until - now).count());
}

void Port::accept(const ListeningSocket& socket) {
  FileDescriptor client(
      ::accept4(socket.descriptor(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
  const bool exhausted = !client && !would_block() && errno != ECONNABORTED;
  // The newcomer may be a probe, so it is the oldest that makes room. Watchers are few, and stay.
  const auto oldest = std::ranges::find_if(visits_, [](const Visit& visit) { return !visit.feed; });
  if (exhausted && oldest == visits_.end()) {
    accept_from_ = read_clock() + accept_pause;
  } else if (exhausted || (client && visits_.size() == max_visits)) {
    visits_.erase(oldest);
  }
  if (client) {
    visits_.push_back({.socket = std::move(client), .deadline = read_clock() + patience});
  }
}

void Port::read(Visit& visit) {
  std::array<char, max_head_bytes> buffer{};
  const ssize_t count =
      ::recv(visit.socket.get(), buffer.data(), buffer.size() - visit.bytes.size(), 0);
  if (count == 0 || (count < 0 && !would_block())) {
    visit.stage = Visit::Stage::over;
  }
  if (count <= 0 || visit.stage != Visit::Stage::reading) {
    return;
  }
  visit.bytes.append(buffer.data(), count);
  if (is_whole_head(visit.bytes) || visit.bytes.size() == max_head_bytes) {
    const int socket = visit.socket.get();
    const Visitor visitor{comes_from_this_host(Peer::of_socket(socket), visit.bytes), socket};
    Response response = respond(visit.bytes, std::bind_front(&Site::answer, &site_, visitor));
    visit.bytes = std::move(response.bytes);
    visit.feed = std::move(response.feed);
    visit.stage = Visit::Stage::writing;
    visit.deadline = visit.feed ? Time::max() : read_clock() + patience;
    if (visit.feed) {
      keep_little_unsent(visit.socket.get());
    }
    write(visit);
  }
}

void Port::follow(Visit& visit) {
  visit.deadline = read_clock() + feed_period;
  if (!visit.feed(visit.bytes)) {
    visit.stage = Visit::Stage::over;
  } else if (!visit.bytes.empty()) {
    visit.stage = Visit::Stage::writing;
    visit.deadline = Time::max();
  }
}

void Port::write(Visit& visit) {
  const std::string_view rest = std::string_view(visit.bytes).substr(visit.sent);
  const ssize_t count = ::send(visit.socket.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
  if (count == std::ssize(rest) && visit.feed) {
    visit.bytes.clear();
    visit.sent = 0;
    visit.stage = Visit::Stage::following;
    visit.deadline = read_clock() + feed_period;
  } else if (count == std::ssize(rest)) {
    std::string().swap(visit.bytes);
    ::shutdown(visit.socket.get(), SHUT_WR);
    visit.stage = Visit::Stage::lingering;
  } else if (count >= 0) {
    visit.sent += count;
  } else if (!would_block()) {
    visit.stage = Visit::Stage::over;
  }
}

}  // namespace keyway::admin
