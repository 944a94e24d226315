#include "proxy/net/stream.hpp"

#include <algorithm>
#include <array>
#include <asio/post.hpp>

#include "proxy/net/handler_allocator.hpp"

namespace keyway {
namespace {

/// Asio's own limit for one gather write.
constexpr std::size_t max_pieces = 64;
/// One connection gives way to the others after this many reads in a row.
constexpr int max_reads_a_turn = 8;
/// A read of its own for the rest of a value only pays above this.
constexpr std::size_t smallest_direct_read = std::size_t{16} << 10;

}  // namespace

Stream::Stream(EventLoop& loop, WireUser& user)
    : loop_(loop),
      user_(&user),
      socket_(loop.io().get_executor()),
      read_(loop.scheduler(), [this] { start_read(); }) {}

WirePtr Stream::hand_over() {
  self_ = shared_from_this();
  return WirePtr(this);
}

void Stream::close() {
  const std::shared_ptr<Stream> last = std::move(self_);
  user_ = nullptr;
  read_.unlink();
  std::error_code ignored;
  socket_.close(ignored);
}

void Stream::reset_on_close() {
  std::error_code ignored;
  socket_.set_option(Socket::linger(true, 0), ignored);
}

void Stream::report(const std::error_code& error) {
  if (user_ == nullptr) {
    return;
  }
  if (error == asio::error::eof) {
    user_->on_end_of_input();
  } else {
    user_->on_broken(error.message());
  }
}

void Stream::resume_reading() {
  if (!reading_ && user_ != nullptr) {
    read_.request();
  }
}

void Stream::start_read() {
  if (reading_ || user_->appetite() == Appetite::none) {
    return;
  }
  reading_ = true;
  const std::span<char> buffer = waiting_buffer();
  socket_.async_receive(
      asio::buffer(buffer.data(), buffer.size()),
      Recycled([self = shared_from_this()](const std::error_code& error, std::size_t size) {
        self->reading_ = false;
        self->loop_.wake();
        if (error) {
          self->report(error);
        } else if (self->user_ != nullptr) {
          self->on_read(size);
        }
      }));
}

void Stream::on_read(std::size_t size) {
  const std::span<char> buffer = waiting_buffer();
  if (size == buffer.size()) {
    read_more(buffer);
  } else {
    user_->on_bytes({buffer.data(), size});
  }
  resume_reading();
}

/// An error here shows again in the next read that waits.
void Stream::read_more(std::span<const char> head) {
  const std::span<char> scratch = loop_.scratch();
  // A short head is decoded together with what follows, rather than left over and joined later.
  std::size_t held = 0;
  if (head.size() < smallest_direct_read && user_->appetite() == Appetite::full &&
      user_->value_space().size() < smallest_direct_read) {
    held = std::ranges::copy(head, scratch.data()).out - scratch.data();
  } else {
    user_->on_bytes({head.data(), head.size()});
  }
  for (int reads = 0; reads < max_reads_a_turn && user_ != nullptr; ++reads) {
    std::span<char> target = scratch;
    if (held == 0) {
      const Appetite appetite = user_->appetite();
      const std::span<char> value = user_->value_space();
      if (appetite != Appetite::none && value.size() >= smallest_direct_read) {
        target = value;
      } else if (appetite != Appetite::full) {
        return;
      }
    }
    std::error_code error;
    const std::size_t size =
        held + socket_.receive(asio::buffer(target.data(), target.size()) + held, 0, error);
    held = 0;
    if (size != 0) {
      user_->on_bytes({target.data(), size});
    }
    if (size < target.size()) {
      return;
    }
  }
}

void Stream::write() {
  OutputQueue& output = user_->output();
  while (!awaiting_writable_ && !output.empty()) {
    std::error_code error;
    output.consume(write_some(error));
    if (error == asio::error::would_block) {
      await_writable();
    } else if (error) {
      awaiting_writable_ = true;
      asio::post(loop_.io(), [self = shared_from_this(), error] { self->report(error); });
    }
  }
}

std::size_t Stream::write_some(std::error_code& error) {
  std::array<std::string_view, max_pieces> storage;
  const std::span<std::string_view> pieces = user_->output().front(storage);
  if (pieces.size() == 1) {
    return socket_.send(asio::buffer(pieces.front()), 0, error);
  }
  std::array<asio::const_buffer, max_pieces> buffers;
  std::ranges::transform(pieces, buffers.begin(),
                         [](std::string_view piece) { return asio::buffer(piece); });
  return socket_.send(std::span(buffers).first(pieces.size()), 0, error);
}

void Stream::await_writable() {
  awaiting_writable_ = true;
  socket_.async_wait(Socket::wait_write,
                     Recycled([self = shared_from_this()](const std::error_code& error) {
                       self->awaiting_writable_ = false;
                       self->loop_.wake();
                       if (error) {
                         self->report(error);
                       } else if (self->user_ != nullptr) {
                         self->write();
                         self->user_->on_written();
                       }
                     }));
}

}  // namespace keyway
