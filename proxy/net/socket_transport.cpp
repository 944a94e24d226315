#include "proxy/net/socket_transport.hpp"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/uio.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>

#include "proxy/net/endpoint.hpp"

namespace keyway {
namespace {

/// Enough for a value of 1 MiB from the store's pages.
constexpr std::size_t max_pieces = 288;
/// One connection gives way to the others after this many reads in a row.
constexpr int max_reads_a_turn = 8;
/// Above this, a value is worth one read for its header and another straight into its own memory.
/// Up to it, the copy costs less than that system call.
constexpr std::size_t largest_copied_value = std::size_t{64} << 10;
constexpr std::size_t header_read = 4096;
constexpr std::size_t little_read = 512;

bool would_block() {
  return errno == EAGAIN || errno == EINTR;
}

/// Fills `first`, which may be empty, and then `second`.
ssize_t receive(int socket, std::span<char> first, std::span<char> second) {
  if (first.empty()) {
    return ::recv(socket, second.data(), second.size(), 0);
  }
  std::array<iovec, 2> vectors{{{first.data(), first.size()}, {second.data(), second.size()}}};
  msghdr message{.msg_iov = vectors.data(), .msg_iovlen = vectors.size()};
  return ::recvmsg(socket, &message, 0);
}

}  // namespace

TransportPtr adopt_socket(EventLoop& loop, FileDescriptor socket, TransportUser& user) {
  const auto transport = std::make_shared<SocketTransport>(loop, user);
  transport->attach(std::move(socket));
  return transport->hand_over();
}

TransportPtr SocketTransport::hand_over() {
  self_ = shared_from_this();
  return TransportPtr(this);
}

void SocketTransport::attach(FileDescriptor socket) {
  socket_ = std::move(socket);
  tune_tcp(socket_.get());
}

void SocketTransport::close() {
  const std::shared_ptr<SocketTransport> last = std::move(self_);
  user_ = nullptr;
  expect_input(0);
  loop_.poller().forget(socket_.get());
  socket_ = {};
}

FileDescriptor SocketTransport::release() {
  want({});
  loop_.poller().forget(socket_.get());
  return std::exchange(socket_, {});
}

bool SocketTransport::delivered() const {
  // What is written to a Unix socket is with the peer at once.
  int family = 0;
  socklen_t size = sizeof family;
  if (getsockopt(socket_.get(), SOL_SOCKET, SO_DOMAIN, &family, &size) != 0 || family == AF_UNIX) {
    return true;
  }
  int unacknowledged = 0;
  pollfd reset{.fd = socket_.get()};
  return ioctl(socket_.get(), TIOCOUTQ, &unacknowledged) != 0 || unacknowledged == 0 ||
         ::poll(&reset, 1, 0) != 0;
}

void SocketTransport::reset_on_close() {
  const linger at_once{.l_onoff = 1, .l_linger = 0};
  setsockopt(socket_.get(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

void SocketTransport::want(Poller::Interest interest) {
  if (std::exchange(interest_, interest) != interest &&
      !loop_.poller().change(socket_.get(), *this, interest)) {
    break_later(errno);
  }
}

void SocketTransport::break_later(int error) {
  if (!std::exchange(broken_, true)) {
    loop_.scheduler().post([self = self_, error] {
      if (self && self->user_ != nullptr) {
        self->user_->on_broken(std::generic_category().message(error));
      }
    });
  }
}

void SocketTransport::resume_reading() {
  if (!interest_.read && !ended_ && socket_ && user_->appetite() != Appetite::none) {
    want({.read = true, .write = interest_.write});
  }
}

void SocketTransport::expect_input(std::size_t bytes) {
  const bool waits = bytes != 0 && loop_.should_let_input_gather();
  if (waits && !low_water_) {
    low_water_ = std::make_unique<LowWater>(loop_.scheduler(), socket_.get(),
                                            [this] { on_ready({.read = true}); });
  }
  if (low_water_) {
    low_water_->set(waits ? bytes : 0);
  }
}

void SocketTransport::on_ready(Poller::Interest ready) {
  const std::shared_ptr<SocketTransport> keep_alive = self_;
  loop_.wake();
  if (ready.write && interest_.write) {
    want({.read = interest_.read});
    write();
    user_->on_written();
  }
  for (int reads = 0; reads < max_reads_a_turn && ready.read && interest_.read; ++reads) {
    if (user_ == nullptr || !read_some()) {
      break;
    }
  }
}

/// True if there may be more. Watching stops only when bytes come that the user does not want, so a
/// pause that is over by then costs no system call.
bool SocketTransport::read_some() {
  const Appetite appetite = user_->appetite();
  if (appetite == Appetite::none) {
    want({.write = interest_.write});
    return false;
  }
  std::span<char> scratch = loop_.scratch();
  if (appetite == Appetite::little) {
    scratch = scratch.first(little_read);
  } else if (user_->last_value_size() > largest_copied_value) {
    scratch = scratch.first(header_read);
  }
  const std::span<char> value = user_->value_space();
  const ssize_t size = receive(socket_.get(), value, scratch);
  if (size > 0) {
    const std::size_t of_value = std::min<std::size_t>(size, value.size());
    for (const std::span<char> part : {value.first(of_value), scratch.first(size - of_value)}) {
      if (!part.empty() && user_ != nullptr) {
        user_->on_bytes({part.data(), part.size()});
      }
    }
  } else if (size == 0) {
    ended_ = true;
    want({.write = interest_.write});
    user_->on_end_of_input();
  } else if (!would_block()) {
    user_->on_broken(std::generic_category().message(errno));
  }
  return size == static_cast<ssize_t>(value.size() + scratch.size());
}

void SocketTransport::write() {
  OutputQueue& output = user_->output();
  while (!interest_.write && !broken_ && socket_ && !output.empty()) {
    if (const ssize_t size = write_some(); size >= 0) {
      output.consume(size);
    } else if (would_block()) {
      want({.read = interest_.read, .write = true});
    } else {
      break_later(errno);
    }
  }
}

ssize_t SocketTransport::write_some() {
  const OutputQueue& output = user_->output();
  std::string_view first;
  output.front({&first, 1});
  if (first.size() == output.size()) {
    return ::send(socket_.get(), first.data(), first.size(), MSG_NOSIGNAL);
  }
  std::array<std::string_view, max_pieces> storage;
  const std::span<std::string_view> pieces = output.front(storage);
  std::array<iovec, max_pieces> vectors;  // NOLINT(*-member-init): filled as far as it is used
  std::ranges::transform(pieces, vectors.begin(), [](std::string_view piece) {
    return iovec{const_cast<char*>(piece.data()), piece.size()};
  });
  const msghdr message{.msg_iov = vectors.data(), .msg_iovlen = pieces.size()};
  return ::sendmsg(socket_.get(), &message, MSG_NOSIGNAL);
}

}  // namespace keyway
