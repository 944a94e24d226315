#include "proxy/upstream/connection.hpp"
#include "tests/unit/drain.hpp"

#include <doctest/doctest.h>

#include <deque>
#include <string>

namespace keyway {
namespace {

using namespace std::chrono_literals;

/// A connection that is stepped by hand, with everything that it tells its owner as text.
class Bench final : Dialer, Transport, CallOwner, ConnectionWatcher {
 public:
  /// The server is a current memcached with these settings, and has answered one set.
  explicit Bench(const std::string& settings = "") {
    set("first");
    end_turn();
    CHECK(written() == "version\r\n");
    receive("VERSION 1.6.45\r\n");
    CHECK(written() == "mn\r\nstats settings\r\n");
    receive("MN\r\n" + settings + "END\r\n");
    CHECK(written() == "ms first 1 O1\r\nx\r\n");
    receive("HD O1\r\n");
    events_.clear();
  }

  void get(std::string_view key) {
    send({.command = Command::get, .want = {.value = true}, .key = Key(key)});
  }
  void set(std::string_view key) {
    send({.command = Command::set, .value = Blob("x"), .key = Key(key)});
  }

  void remove(std::string_view key, MarkId mark) {
    send({.command = Command::remove, .key = Key(key)}, {.mark = mark});
  }

  void end_turn(Duration later = {}) {
    scheduler_.advance(scheduler_.now() + later);
    scheduler_.end_turn();
  }
  void receive(std::string_view bytes) {
    user_->on_bytes(bytes);
    end_turn();
  }
  void hang_up() {
    user_->on_end_of_input();
    end_turn();
  }
  /// Opens the transport that the connection has dialled by itself.
  void accept() {
    user_->on_connected();
    end_turn();
  }
  Connection& connection() { return connection_; }
  std::size_t expected_input() const { return expected_input_; }
  void become_writable() {
    write();
    user_->on_written();
  }
  std::string written() { return std::exchange(written_, {}); }
  int troubles() const { return troubles_; }
  std::string events() { return std::exchange(events_, {}); }

 private:
  struct Plain final : Call {
    using Call::Call;
    void finish() override {}
  };

  void send(const Request& request, const Directives& directives = {}) {
    const bool was_open = user_ != nullptr;
    connection_.send(calls_.emplace_back(request, directives), scheduler_.now());
    if (!was_open) {
      user_->on_connected();
    }
  }

  TransportPtr dial(const config::Address& /*address*/, const config::Upstream& /*settings*/,
                    TransportUser& user) override {
    user_ = &user;
    return TransportPtr(this);
  }
  void write() override { written_ += drain(user_->output()); }
  void resume_reading() override {}
  void expect_input(std::size_t bytes) override { expected_input_ = bytes; }
  void reset_on_close() override {}
  bool outdated() const override { return false; }
  void close() override {
    user_ = nullptr;
    events_ += "closed ";
  }

  void on_reply(Call& call, Time /*sent*/) override {
    const Reply& reply = call.reply;
    std::string_view outcome = reply.ok() ? reply.value.view() : "miss";
    if (reply.failed()) {
      outcome = reply.maybe_executed ? "unknown" : "unsent";
    }
    events_.append(call.request.key.view()).append("=").append(outcome).append(" ");
  }
  void on_trouble(Trouble /*trouble*/, std::string_view /*cause*/, Time /*sent*/) override {
    ++troubles_;
  }
  void on_repeat(Call& call, Time sent) override {
    events_.append("again:").append(call.request.key.view()).append(" ");
    connection_.send(call, sent);
  }
  void on_mark_refused() override { events_ += "unmarked "; }
  void on_dead(Connection& /*connection*/) override { events_ += "dead "; }
  void on_write_in_doubt(const Key& key) override {
    events_.append("fence:").append(key.view()).append(" ");
  }
  void on_doubt_ended(const Key& key, bool certain) override {
    events_.append(certain ? "free:" : "lost:").append(key.view()).append(" ");
  }

  ServerSettings settings_{.address = {.host = "server", .port = 1}, .max_value_bytes = 100};
  Scheduler scheduler_{Time{1000s}, {}};
  std::deque<Plain> calls_;
  TransportUser* user_ = nullptr;
  std::string written_;
  std::string events_;
  int troubles_ = 0;
  std::size_t expected_input_ = 0;
  Connection connection_{settings_, *this, scheduler_, *this, *this};
};

TEST_CASE("a turn's reads leave as one get, past writes to other keys only") {
  Bench bench;
  bench.get("a");
  bench.set("b");
  bench.get("c");
  bench.set("a");
  bench.get("a");
  bench.end_turn();
  CHECK(bench.written() == "ms b 1 O2\r\nx\r\nget a c\r\nms a 1 O3\r\nx\r\nget a\r\n");
  bench.receive("HD O2\r\nVALUE c 0 1\r\nC\r\nEND\r\nHD O3\r\nVALUE a 0 1\r\nx\r\nEND\r\n");
  CHECK(bench.events() == "b= a=miss c=C a= a=x ");
}

TEST_CASE("a mark goes just ahead of its delete, and only its refusal is told") {
  Bench bench;
  bench.remove("abc", MarkId{18446744073709551612U});
  bench.end_turn();
  CHECK(bench.written() ==
        "set keyway:2:slot:2384 1012379594 6 20\r\n18446744073709551612\r\nmd abc O2\r\n");
  std::string answer = "STORED";
  std::string_view outcome = "abc= ";
  SUBCASE("it is stored") {}
  SUBCASE("the server is full") {
    answer = "SERVER_ERROR out of memory storing object";
    outcome = "unmarked abc= ";
  }
  SUBCASE("it is not stored") {
    answer = "NOT_STORED";
    outcome = "unmarked abc= ";
  }
  for (const char byte : answer + "\r\nHD O2\r\n") {
    bench.receive({&byte, 1});
  }
  CHECK(bench.events() == outcome);
}

TEST_CASE("no other reply passes for that to a mark, nor that for another") {
  for (const char* replies : {"HD O2\r\n", "END\r\nHD O2\r\n", "STORED\r\nSTORED\r\n"}) {
    CAPTURE(replies);
    Bench bench;
    bench.remove("a", MarkId{4});
    bench.end_turn();
    bench.receive(replies);
    CHECK(bench.events() == "closed fence:a lost:a a=unknown ");
  }
}

TEST_CASE("a backlog of many replies is expected, unless waiting for it could cost a timeout") {
  Bench bench;
  for (int count = 0; count < 44; ++count) {
    bench.set("a");
  }
  bench.end_turn();
  bench.receive("HD O2\r\n");
  CHECK_MESSAGE(bench.expected_input() == 0, "the others may be on their way");
  bench.end_turn(1ms);
  bench.receive("HD O3\r\nHD");
  CHECK(bench.expected_input() == 41 * 5);
  SUBCASE("few are left") {
    bench.receive(" O4\r\nHD O5\r\n");
  }
  SUBCASE("half of the timeout is nearly over") {
    bench.end_turn(247ms);
    bench.receive(" O4\r\n");
  }
  CHECK(bench.expected_input() == 0);
}

TEST_CASE("no bytes are expected for merged reads, which may all miss") {
  Bench bench;
  for (int count = 0; count < 60; ++count) {
    bench.get("a");
  }
  bench.end_turn();
  bench.end_turn(1ms);
  bench.receive("VALUE a 0 1\r\nx\r\n");
  CHECK(bench.events() == "a=x ");
  CHECK(bench.expected_input() == 0);
}

TEST_CASE("a write that timed out keeps its place and its fence until it is answered") {
  Bench bench;
  bench.set("a");
  bench.end_turn();
  bench.end_turn(500ms);
  CHECK(bench.events() == "fence:a a=unknown ");
  bench.get("b");
  bench.end_turn();
  bench.receive("HD O2\r\nVALUE b 0 1\r\nB\r\nEND\r\n");
  CHECK(bench.events() == "free:a b=B ");
}

TEST_CASE("a connection that never drains is reset") {
  Bench bench;
  bench.set("a");
  bench.end_turn();
  bench.end_turn(5499ms);
  CHECK(bench.events() == "fence:a a=unknown ");
  bench.end_turn(1ms);
  CHECK(bench.events() == "closed lost:a ");
}

TEST_CASE("a request that left with earlier output may be answered within its turn") {
  Bench bench;
  bench.set("a");
  bench.become_writable();
  bench.receive("HD O2\r\n");
  CHECK(bench.events() == "a= ");
}

TEST_CASE("a reply to a request that has not been written is nobody's") {
  Bench bench;
  bench.set("a");
  bench.receive("HD O2\r\n");
  CHECK(bench.events() == "closed a=unsent ");
}

TEST_CASE("a lost connection's reads go again once, unless a write of their key is in doubt") {
  Bench bench;
  bench.get("a");
  bench.get("b");
  bench.set("b");
  bench.end_turn();
  bench.written();
  bench.hang_up();
  CHECK(bench.events() == "closed fence:b lost:b again:a b=unknown b=unknown ");
  bench.accept();
  CHECK(bench.written() == "get a\r\n");
  bench.hang_up();
  CHECK(bench.events() == "closed a=unknown ");
}

TEST_CASE("each connection asks what the server is before its first write, and only then") {
  Bench bench;
  bench.hang_up();
  bench.get("a");
  bench.set("b");
  bench.get("b");
  bench.end_turn();
  CHECK(bench.written() == "get a\r\nversion\r\n");
  bench.receive("END\r\nVERSION 1.6.9\r\n");
  CHECK(bench.written() == "set b 0 0 1\r\nx\r\nget b\r\n");
}

TEST_CASE("each answer in a greeting gives the requests that wait their whole timeout again") {
  Bench bench;
  bench.hang_up();
  bench.events();
  bench.set("a");
  bench.end_turn();
  bench.end_turn(400ms);
  bench.receive("VERSION 1.6.45\r\n");
  bench.end_turn(499ms);
  CHECK(bench.events().empty());
  bench.end_turn(1ms);
  CHECK(bench.events() == "a=unsent ");
  bench.written();
  bench.receive("MN\r\nEND\r\n");
  CHECK(bench.written().empty());
}

TEST_CASE("no reply is used after the server has dropped some, and reads then go one by one") {
  Bench bench;
  bench.set("a");
  bench.get("b");
  bench.get("c");
  bench.end_turn();
  bench.written();
  bench.receive("SERVER_ERROR out of memory writing get response\r\nEND\r\n");
  CHECK(bench.events() == "closed fence:a lost:a again:b again:c a=unknown ");
  bench.accept();
  CHECK(bench.written() == "get b\r\nget c\r\n");
  bench.receive("SERVER_ERROR backend failure\r\nVALUE c 0 1\r\nC\r\nEND\r\n");
  CHECK(bench.events() == "b=unsent c=C ");
}

TEST_CASE("a get has no more keys than the server's settings allow") {
  const auto gets_under = [](const std::string& settings) {
    Bench bench(settings);
    for (const char* key : {"a", "b", "c"}) {
      bench.get(key);
    }
    bench.end_turn();
    return bench.written();
  };
  const std::string threads = "STAT num_threads 4\r\nSTAT reqs_per_event 20\r\n";
  CHECK(gets_under(threads + "STAT read_buf_mem_limit 0\r\n") == "get a b c\r\n");
  CHECK(gets_under(threads + "STAT read_buf_mem_limit 1048576\r\n") == "get a b\r\nget c\r\n");
  CHECK(gets_under("STAT proxy_enabled yes\r\n") == "get a\r\nget b\r\nget c\r\n");
}

TEST_CASE("a request waits for as long as bytes move, up to the total timeout") {
  Bench bench;
  bench.get("a");
  bench.get("b");
  bench.end_turn();
  bench.receive("VALUE a 0 12\r\n");
  for (int step = 0; step < 12; ++step) {
    bench.end_turn(400ms);
    bench.receive("x");
  }
  CHECK(bench.events().empty());
  SUBCASE("a server that gets through other replies is not at fault") {
    bench.receive("\r\n");
    bench.end_turn(200ms);
    CHECK(bench.events() == "a=xxxxxxxxxxxx b=unknown ");
    CHECK(bench.troubles() == 0);
  }
  SUBCASE("one that finishes none is") {
    bench.end_turn(200ms);
    CHECK(bench.events() == "a=unknown b=unknown ");
    CHECK(bench.troubles() == 2);
  }
}

TEST_CASE("a server that is taking a large write is not late") {
  Bench bench;
  bench.set("a");
  bench.end_turn();
  for (int step = 0; step < 4; ++step) {
    bench.end_turn(400ms);
    bench.become_writable();
  }
  bench.end_turn(499ms);
  CHECK(bench.events().empty());
  bench.end_turn(1ms);
  CHECK(bench.events() == "fence:a a=unknown ");
}

TEST_CASE("a silent connection is dead only if the server answers on another, and not on this") {
  Bench bench;
  bench.get("a");
  bench.end_turn();
  bench.end_turn(250ms);
  std::string_view outcome = "a=unknown ";
  SUBCASE("the server is silent everywhere") {}
  SUBCASE("it answers elsewhere") {
    bench.connection().server_answered_elsewhere();
    outcome = "dead a=unknown ";
  }
  SUBCASE("it is slow") {
    bench.connection().server_answered_elsewhere();
    bench.receive("VALUE a");
    bench.end_turn(250ms);
  }
  bench.end_turn(249ms);
  CHECK(bench.events().empty());
  bench.end_turn(1ms);
  CHECK(bench.events() == outcome);
}

}  // namespace
}  // namespace keyway
