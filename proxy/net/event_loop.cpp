#include "proxy/net/event_loop.hpp"

#include <sys/prctl.h>

#include <array>
#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/posix/basic_stream_descriptor.hpp>
#include <asio/post.hpp>
#include <thread>

#include "common/buffer/transit.hpp"

namespace keyway {
namespace {

using Executor = asio::io_context::executor_type;
using Descriptor = asio::posix::basic_stream_descriptor<Executor>;

constexpr std::size_t scratch_bytes = std::size_t{128} << 10;
/// So that replies leave even while handlers keep becoming ready.
constexpr int max_handlers_a_turn = 512;
/// A turn that has taken this long has enough for a write, and the servers should get on with it.
constexpr std::chrono::microseconds longest_gathering{400};
constexpr std::chrono::microseconds pause_length{20};
/// The system's usual 50 µs would be most of a pause.
constexpr std::chrono::nanoseconds timer_slack{1000};
/// A worker with many clients has turns with a single connection too.
constexpr unsigned lone_turns_to_stop_gathering = 16;
/// While connections keep the thread awake, Asio is asked this often for finished connects.
constexpr unsigned turns_between_polls = 32;
constexpr std::uint64_t own_sleeps_to_leave_asio = 64;

/// A completion handler whose operation takes recycled memory.
template <typename Handler>
struct Recycled : Handler {
  using allocator_type = transit::Allocator<char>;

  explicit Recycled(Handler handler) : Handler(std::move(handler)) {}
  allocator_type get_allocator() const { return {}; }
};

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
  std::shared_ptr<void> asio_wait = loop.hold_asio_wait();
  Descriptor descriptor;
  std::function<void()> on_ready;
};

}  // namespace

struct EventLoop::Parts {
  /// Sockets are only used by their own thread. Posting must stay safe from any.
  asio::io_context io{ASIO_CONCURRENCY_HINT_UNSAFE_IO};
  asio::executor_work_guard<Executor> keep_running{io.get_executor()};
  Descriptor poller{io.get_executor()};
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
                   has_mail_ = true;
                   if (in_poller_.exchange(false)) {
                     poller_.interrupt();
                   }
                 }),
      parts_(std::make_unique<Parts>()) {}

EventLoop::~EventLoop() {
  parts_->poller.release();
}

asio::io_context& EventLoop::io() {
  return parts_->io;
}

std::span<char> EventLoop::scratch() {
  return *parts_->scratch;
}

void EventLoop::pace(const Demand& demand, Counters& counters) {
  pacer_.emplace(demand, counters);
  prctl(PR_SET_TIMERSLACK, timer_slack.count());
}

void EventLoop::run_until(const std::function<bool()>& done) {
  wake();
  for (unsigned turn = 1;; ++turn) {
    scheduler_.end_turn();
    if (done()) {
      return;
    }
    turn_began_ = Time::max();
    if (pacer_) {
      pacer_->end_turn();
    }
    gather(await_work());
    if (has_mail_.load(std::memory_order_relaxed) || turn % turns_between_polls == 0) {
      run_handlers();
    }
  }
}

/// Writes to the servers one at a time, and only when nothing else is ready, so that requests that
/// come meanwhile share those writes. It never spins: each poll is followed by work or by the
/// turn's one pause. A worker with one client at a time does not poll at all.
void EventLoop::gather(int ready) {
  if (gathering_turns_ == 0 && ready <= 1) {
    return;
  }
  scheduler_.catch_up();
  if (!scheduler_.has_last_work()) {
    return;
  }
  while (scheduler_.has_last_work() && scheduler_.now() - turn_began_ < longest_gathering) {
    int more = poller_.dispatch();
    if (more == 0 && pacer_ && pacer_->should_pause()) {
      more = pause();
    }
    ready += more;
    if (more == 0) {
      scheduler_.run_next_last();
    }
    scheduler_.catch_up();
  }
  gathering_turns_ = ready > 1 ? lone_turns_to_stop_gathering : gathering_turns_ - 1;
}

/// Nothing that comes ends it early, which spares the senders the cost of waking this thread.
int EventLoop::pause() {
  std::this_thread::sleep_for(pause_length);
  wake();
  const int ready = poller_.dispatch();
  pacer_->resume();
  return ready;
}

/// Sleeping in Asio takes three more system calls, so it is left for when Asio has a socket to
/// watch. Either way the connections are polled after the clock is read: a reply that is waiting
/// has not timed out, however late this thread is.
int EventLoop::await_work() {
  // The timer is only ever moved earlier, and only for a sleep. Ringing for nothing now and then is
  // far cheaper than a system call for each request.
  const bool timer_is_late = scheduler_.next_alarm() < poller_.timer();
  const bool asio_is_waiting = asio_waits_.use_count() > 1;
  if (const int ready = timer_is_late || asio_is_waiting ? poller_.dispatch() : 0; ready != 0) {
    return ready;
  }
  // Asked again, because that poll may have taken the timer's ring.
  if (scheduler_.next_alarm() < poller_.timer()) {
    poller_.set_timer(scheduler_.next_alarm());
  }
  if (asio_is_waiting) {
    sleep_in_asio();
  } else if (const int ready = sleep_in_poller(); ready != 0) {
    return ready;
  }
  wake();
  return poller_.dispatch();
}

int EventLoop::sleep_in_poller() {
  // While Asio watches the poller, every packet that arrives has to notify two instances of epoll.
  if (++own_sleeps_ == own_sleeps_to_leave_asio) {
    parts_->poller.release();
  }
  in_poller_ = true;
  const int ready = poller_.dispatch(has_mail_ ? Poller::Wait::no : Poller::Wait::until_woken);
  in_poller_.store(false, std::memory_order_relaxed);
  return ready;
}

void EventLoop::sleep_in_asio() {
  own_sleeps_ = 0;
  if (!parts_->poller.is_open()) {
    parts_->poller.assign(poller_.descriptor());
  }
  if (!std::exchange(awaiting_poller_, true)) {
    parts_->poller.async_wait(Descriptor::wait_read, Recycled([this](const std::error_code&) {
                                awaiting_poller_ = false;
                              }));
  }
  parts_->io.run_one();
}

void EventLoop::run_handlers() {
  has_mail_.exchange(false, std::memory_order_acquire);
  for (int count = 0; count < max_handlers_a_turn; ++count) {
    if (parts_->io.poll_one() == 0) {
      return;
    }
  }
  has_mail_.store(true, std::memory_order_relaxed);
}

EventLoop::Watch EventLoop::watch_readable(int descriptor, std::function<void()> on_ready) {
  auto watcher = std::make_shared<Watcher>(*this, descriptor, std::move(on_ready));
  Watcher::wait(watcher);
  return watcher;
}

}  // namespace keyway
