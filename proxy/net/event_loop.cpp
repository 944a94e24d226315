#include "proxy/net/event_loop.hpp"

#include <array>
#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/posix/basic_stream_descriptor.hpp>
#include <asio/post.hpp>
#include <asio/steady_timer.hpp>

#include "proxy/net/handler_allocator.hpp"

namespace keyway {
namespace {

using Executor = asio::io_context::executor_type;
using Timer = asio::basic_waitable_timer<std::chrono::steady_clock,
                                         asio::wait_traits<std::chrono::steady_clock>, Executor>;
using Descriptor = asio::posix::basic_stream_descriptor<Executor>;

constexpr std::size_t scratch_bytes = std::size_t{128} << 10;
/// So that replies leave even while handlers keep becoming ready.
constexpr int max_handlers_a_turn = 512;

struct Watcher {
  Watcher(EventLoop& its_loop, int number, std::function<void()> callback)
      : loop(its_loop),
        descriptor(loop.io().get_executor(), number),
        on_ready(std::move(callback)) {}
  ~Watcher() { descriptor.release(); }

  static void wait(const std::shared_ptr<Watcher>& watcher) {
    watcher->descriptor.async_wait(
        Descriptor::wait_read, [weak = std::weak_ptr(watcher)](const std::error_code& error) {
          if (const std::shared_ptr<Watcher> self = weak.lock(); self && !error) {
            self->loop.wake();
            self->on_ready();
            wait(self);
          }
        });
  }

  EventLoop& loop;
  Descriptor descriptor;
  std::function<void()> on_ready;
};

}  // namespace

struct EventLoop::Parts {
  /// Sockets are only used by their own thread. Posting must stay safe from any.
  asio::io_context io{ASIO_CONCURRENCY_HINT_UNSAFE_IO};
  asio::executor_work_guard<Executor> keep_running{io.get_executor()};
  Timer timer{io.get_executor()};
  std::unique_ptr<std::array<char, scratch_bytes>> scratch =
      std::make_unique_for_overwrite<std::array<char, scratch_bytes>>();
};

EventLoop::EventLoop()
    : scheduler_(read_clock(),
                 [this](Scheduler::Work work) {
                   asio::post(parts_->io, [this, work = std::move(work)] {
                     wake();
                     work();
                   });
                 }),
      parts_(std::make_unique<Parts>()) {}

EventLoop::~EventLoop() = default;

asio::io_context& EventLoop::io() {
  return parts_->io;
}

std::span<char> EventLoop::scratch() {
  return *parts_->scratch;
}

void EventLoop::run_until(const std::function<bool()>& done) {
  wake();
  for (;;) {
    scheduler_.end_turn();
    if (done()) {
      return;
    }
    arm_timer();
    parts_->io.run_one();
    for (int count = 1; count < max_handlers_a_turn && parts_->io.poll_one() != 0; ++count) {
    }
  }
}

/// The timer is only ever moved earlier. Ringing for nothing now and then is far cheaper than a
/// system call for each request.
void EventLoop::arm_timer() {
  if (scheduler_.next_alarm() >= armed_for_) {
    return;
  }
  armed_for_ = scheduler_.next_alarm();
  parts_->timer.expires_after(armed_for_ - read_clock());
  parts_->timer.async_wait(Recycled([this](const std::error_code& error) {
    if (!error) {
      armed_for_ = Time::max();
      wake();
    }
  }));
}

EventLoop::Watch EventLoop::watch_readable(int descriptor, std::function<void()> on_ready) {
  auto watcher = std::make_shared<Watcher>(*this, descriptor, std::move(on_ready));
  Watcher::wait(watcher);
  return watcher;
}

}  // namespace keyway
