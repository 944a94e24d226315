#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <random>
#include <string>

#include "common/scheduler.hpp"
#include "proxy/net/transport.hpp"

/// keyway without sockets, threads or a clock: the real sessions, routes, backends and journal,
/// between simulated clients and simulated servers. One seed decides everything that happens.
namespace keyway::simulation {

using namespace std::chrono_literals;

/// Events in the order of their time, and of their making.
class Timeline {
 public:
  explicit Timeline(std::uint64_t seed) : random_(seed) {}

  /// In milliseconds since the start.
  static std::string text_of(Time time);

  Time now() const { return now_; }
  std::size_t below(std::size_t bound) { return random_() % bound; }
  Duration up_to(Duration longest) { return Duration(below(longest.count())); }

  void at(Time time, std::function<void()> event) { events_.emplace(time, std::move(event)); }
  void after(Duration delay, std::function<void()> event) { at(now_ + delay, std::move(event)); }

  void run_until(Time limit);
  void run_for(Duration span) { run_until(now_ + span); }

 private:
  static constexpr Time start{std::chrono::seconds{1'800'000'000}};

  std::mt19937_64 random_;
  Time now_ = start;
  std::multimap<Time, std::function<void()>> events_;
};

/// Drives one worker's scheduler, as an event loop would.
class Loop {
 public:
  explicit Loop(Timeline& timeline);

  Scheduler& scheduler() { return scheduler_; }
  /// Runs `work` as a turn of its own.
  void turn(const std::function<void()>& work);

 private:
  Timeline& timeline_;
  Scheduler scheduler_;
  Time wakes_ = Time::max();
};

/// A connection between keyway, which has it as a Transport, and a simulated peer. Bytes keep their
/// order, take a random time, and arrive in random pieces.
class Pipe final : public Transport, public std::enable_shared_from_this<Pipe> {
 public:
  /// Bytes take at least `distance` each way.
  Pipe(Timeline& timeline, Loop& loop, TransportUser& user, Duration distance = {})
      : timeline_(timeline), loop_(loop), user_(&user), distance_(distance) {}
  virtual ~Pipe() = default;

  /// The peer's side.
  std::function<void(std::string_view)> on_bytes;
  void send(const std::string& bytes);
  void connect();
  /// Loses all that is on its way, and tells keyway.
  void sever();
  /// Nothing more reaches the peer before then.
  void delay_until(Time time) { next_out_ = std::max(next_out_, time); }
  /// keyway has been killed: what is on its way arrives, and nothing more.
  void mute() { muted_ = true; }
  bool is_open() const { return user_ != nullptr && !severed_; }

  void write() override;
  void resume_reading() override;
  void reset_on_close() override { reset_ = true; }
  bool outdated() const override { return false; }

 private:
  void close() override;
  void deliver();
  Time arrival(Time& last);

  Timeline& timeline_;
  Loop& loop_;
  TransportUser* user_;
  Duration distance_;
  std::string unread_;
  Time next_in_;
  Time next_out_;
  bool reset_ = false;
  bool severed_ = false;
  bool muted_ = false;
};

}  // namespace keyway::simulation
