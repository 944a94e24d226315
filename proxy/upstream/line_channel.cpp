#include "proxy/upstream/line_channel.hpp"

namespace keyway {
namespace {

constexpr std::size_t longest_line = std::size_t{64} << 10;

}  // namespace

LineChannel::LineChannel(const ServerSettings& settings, Dialer& dialer, Scheduler& scheduler,
                         Background& background)
    : scheduler_(scheduler),
      background_(background),
      news_(background),
      tell_(scheduler, [this] { tell(); }),
      transport_(dialer.dial(settings.address, settings.upstream, *this)) {}

void LineChannel::send(std::string_view bytes) {
  output_.append(bytes);
  if (connected_ && fault_.empty()) {
    transport_->write();
  }
}

void LineChannel::close() {
  input_ = {};
  on_broken("connection closed");
}

Async<void> LineChannel::await_line(Duration patience) {
  const Time deadline = scheduler_.now() + patience;
  while (fault_.empty() && input_.view().find('\n') == std::string_view::npos) {
    if (input_.size() > longest_line) {
      fault_ = "it sent a line without end";
    } else if (background_.stopped() || scheduler_.now() >= deadline) {
      fault_ = "timed out";
    } else {
      if (connected_) {
        transport_->resume_reading();
      }
      co_await news_.wait(deadline - scheduler_.now());
    }
  }
}

std::optional<std::string_view> LineChannel::take_line() {
  const std::size_t end = input_.view().find('\n');
  if (end == std::string_view::npos) {
    return std::nullopt;
  }
  const std::string_view line = input_.view().substr(0, end);
  input_.remove_prefix(end + 1);
  return line.substr(0, end - (line.ends_with('\r') ? 1 : 0));
}

void LineChannel::on_connected() {
  connected_ = true;
  transport_->write();
}

void LineChannel::on_bytes(std::string_view bytes) {
  has_heard_ = true;
  input_.append(bytes);
  tell_.request();
}

void LineChannel::on_end_of_input() {
  has_heard_ = true;
  on_broken("connection closed by the server");
}

void LineChannel::on_broken(std::string_view cause) {
  if (fault_.empty()) {
    fault_ = cause;
  }
  tell_.request();
}

Appetite LineChannel::appetite() {
  return fault_.empty() && input_.size() <= longest_line ? Appetite::full : Appetite::none;
}

void LineChannel::tell() {
  if (!fault_.empty()) {
    transport_.reset();
  }
  news_.wake_all();
}

}  // namespace keyway
