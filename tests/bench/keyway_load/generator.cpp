#include "tests/bench/keyway_load/generator.hpp"

#include <sys/epoll.h>
#include <sys/prctl.h>

#include <algorithm>
#include <deque>
#include <random>
#include <stdexcept>
#include <vector>

#include "tests/bench/keyway_load/dialect.hpp"
#include "tests/bench/keyway_load/socket.hpp"

namespace keyway::load {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::chrono::seconds longest_silence{10};
constexpr std::size_t most_buffer_bytes = std::size_t{1} << 30;

/// Each buffer holds a whole batch, so nothing is ever moved.
struct Client {
  Client(std::uint16_t port, const TlsContext& tls, std::size_t batch_bytes)
      : socket(port, tls), output(batch_bytes), input(batch_bytes) {}

  Socket socket;
  std::vector<char> output;
  std::vector<char> input;
  std::vector<Step> steps;
  std::string_view unsent;
  std::size_t checked = 0;
  std::size_t received = 0;
  std::span<const Step> unanswered;
  bool awaits_room = false;
  Clock::time_point started;
};

class Generator {
 public:
  explicit Generator(const Options& options)
      : options_(options),
        dialect_(make_dialect(options)),
        schedule_(options),
        poller_(checked(::epoll_create1(0), "epoll_create1")),
        events_(options.connections) {
    const std::size_t batch_bytes =
        options.depth * options.keys_per_get * (options.value_bytes + Dialect::most_framing_bytes);
    if (2 * batch_bytes * options.connections > most_buffer_bytes) {
      throw std::runtime_error("the requests in flight would need over 1 GiB of buffers");
    }
    const TlsContext tls = options.tls_ca.empty() ? nullptr : tls_trusting(options.tls_ca);
    while (clients_.size() < options.connections) {
      watch(clients_.emplace_back(options.port, tls, batch_bytes), EPOLL_CTL_ADD);
    }
  }

  /// Sends for `duration`, or until the fill is complete, and awaits the replies.
  Result run(std::chrono::duration<double> duration) {
    latencies_.clear();
    keys_ = 0;
    const auto start = Clock::now();
    deadline_ = start + std::chrono::duration_cast<Clock::duration>(duration);
    if (is_open_loop()) {
      keep_timetable(start);
    } else {
      for (Client& client : clients_) {
        begin_batch(client, Clock::now());
      }
    }
    while (busy_ > 0) {
      await_events();
    }
    return {.keys = keys_, .elapsed = Clock::now() - start};
  }

  std::chrono::nanoseconds percentile(std::size_t percent) {
    if (latencies_.empty()) {
      throw std::runtime_error("the run was too short to send anything");
    }
    const std::size_t rank = latencies_.size() * percent / 100;
    std::ranges::nth_element(latencies_, latencies_.begin() + static_cast<std::ptrdiff_t>(rank));
    return latencies_[rank];
  }

 private:
  bool is_open_loop() const { return options_.rate > 0 && !options_.fill; }

  /// A batch that finds no free client waits, and that is part of its latency.
  void keep_timetable(Clock::time_point due) {
    checked(::prctl(PR_SET_TIMERSLACK, 1), "prctl");
    free_.clear();
    for (Client& client : clients_) {
      free_.push_back(&client);
    }
    std::exponential_distribution interval(options_.rate);
    while (due < deadline_) {
      if (free_.empty()) {
        await_events();
      } else if (const Clock::duration left = due - Clock::now(); left.count() > 0) {
        turn(left);
      } else {
        begin_batch(*free_.front(), due);
        free_.pop_front();
        due += std::chrono::duration_cast<Clock::duration>(
            std::chrono::duration<double>(interval(random_)));
      }
    }
  }

  void await_events() {
    if (!turn(longest_silence)) {
      throw std::runtime_error("the server stopped answering");
    }
  }

  /// False if nothing has happened in that time.
  bool turn(std::chrono::nanoseconds longest) {
    const auto seconds = std::chrono::floor<std::chrono::seconds>(longest);
    const timespec timeout{.tv_sec = seconds.count(), .tv_nsec = (longest - seconds).count()};
    const int count = ::epoll_pwait2(poller_.number(), events_.data(),
                                     static_cast<int>(events_.size()), &timeout, nullptr);
    if (count < 0 && errno == EINTR) {
      return true;
    }
    for (const epoll_event& event : std::span(events_).first(checked(count, "epoll_pwait2"))) {
      Client& client = *static_cast<Client*>(event.data.ptr);
      if (event.events & EPOLLOUT) {
        send(client);
      }
      if (event.events & ~EPOLLOUT) {
        receive(client);
      }
    }
    return count > 0;
  }

  void plan_request(std::vector<Step>& steps) {
    if (options_.fill) {
      if (filled_ < options_.keys) {
        steps.push_back({.item = filled_++, .set = true});
      }
    } else if (schedule_.next_is_set()) {
      steps.push_back({.item = schedule_.next_item(), .set = true});
    } else {
      for (std::size_t key = 1; key <= options_.keys_per_get; ++key) {
        steps.push_back({.item = schedule_.next_item(),
                         .first = key == 1,
                         .last = key == options_.keys_per_get});
      }
    }
  }

  void begin_batch(Client& client, Clock::time_point due) {
    if (options_.fill ? filled_ == options_.keys : due >= deadline_) {
      return;
    }
    client.steps.clear();
    for (std::size_t request = 0; request < options_.depth; ++request) {
      plan_request(client.steps);
    }
    client.unsent = {client.output.data(), dialect_->write(client.steps, client.output.data())};
    client.unanswered = client.steps;
    client.checked = 0;
    client.received = 0;
    client.started = due;
    ++busy_;
    send(client);
  }

  void send(Client& client) {
    client.unsent.remove_prefix(client.socket.send(client.unsent));
    if (client.awaits_room == client.unsent.empty()) {
      client.awaits_room = !client.awaits_room;
      watch(client, EPOLL_CTL_MOD);
    }
  }

  void receive(Client& client) {
    std::size_t size = 0;
    do {
      size = client.socket.receive(std::span(client.input).subspan(client.received));
      client.received += size;
    } while (size > 0 && client.socket.has_buffered_input());

    const bool was_busy = !client.unanswered.empty();
    std::string_view input(client.input.data() + client.checked, client.received - client.checked);
    dialect_->check(client.unanswered, input);
    client.checked = client.received - input.size();
    if (was_busy && client.unanswered.empty()) {
      const auto now = Clock::now();
      latencies_.push_back(now - client.started);
      keys_ += client.steps.size();
      --busy_;
      if (is_open_loop()) {
        free_.push_back(&client);
      } else {
        begin_batch(client, now);
      }
    }
  }

  void watch(Client& client, int change) {
    epoll_event event{.events = client.awaits_room ? EPOLLIN | EPOLLOUT : std::uint32_t{EPOLLIN},
                      .data = {.ptr = &client}};
    checked(::epoll_ctl(poller_.number(), change, client.socket.descriptor(), &event), "epoll_ctl");
  }

  const Options& options_;
  std::unique_ptr<Dialect> dialect_;
  Schedule schedule_;
  Descriptor poller_;
  std::vector<epoll_event> events_;
  std::deque<Client> clients_;
  std::deque<Client*> free_;
  std::mt19937_64 random_;
  std::vector<std::chrono::nanoseconds> latencies_;
  Clock::time_point deadline_;
  std::size_t busy_ = 0;
  std::uint32_t filled_ = 0;
  std::uint64_t keys_ = 0;
};

}  // namespace

Result generate(const Options& options, const std::function<void()>& mark) {
  Generator generator(options);
  if (!options.fill) {
    generator.run(options.warm_up);
  }
  mark();
  Result result = generator.run(options.duration);
  mark();
  result.p50 = generator.percentile(50);
  result.p99 = generator.percentile(99);
  return result;
}

}  // namespace keyway::load
