#include <doctest/doctest.h>
#include <netinet/in.h>
#include <spawn.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <set>

#include "proxy/control/controller.hpp"
#include "proxy/net/endpoint.hpp"
#include "tests/unit/proxy/fake_dns.hpp"
#include "tests/unit/proxy/scratch_directory.hpp"

// A whole keyway in this process, with made-up DNS, before real memcached servers.
namespace keyway {
namespace {

using Keys = std::set<int>;

constexpr int key_count = 40;

/// Sends one command on a new connection. Returns the first line of the reply, or nothing.
std::string ask(const Endpoint& endpoint, const std::string& command) {
  const FileDescriptor socket(::socket(endpoint.family(), SOCK_STREAM | SOCK_CLOEXEC, 0));
  const std::string bytes = command + "\r\n";
  std::string line;
  if (::connect(socket.get(), endpoint.data(), endpoint.size) == 0 &&
      ::send(socket.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL) > 0) {
    for (char byte = 0; ::read(socket.get(), &byte, 1) == 1 && byte != '\r';) {
      line += byte;
    }
  }
  return line;
}

bool set_all(const Endpoint& endpoint) {
  bool stored = true;
  for (int key = 0; key < key_count; ++key) {
    stored = ask(endpoint, "set " + std::to_string(key) + " 0 0 1\r\nv") == "STORED" && stored;
  }
  return stored;
}

Keys keys_at(const Endpoint& endpoint) {
  Keys found;
  for (int key = 0; key < key_count; ++key) {
    if (ask(endpoint, "get " + std::to_string(key)).starts_with("VALUE ")) {
      found.insert(key);
    }
  }
  return found;
}

/// The set of a key that has no server just now is acknowledged too.
bool keeps_all(const Endpoint& endpoint) {
  return set_all(endpoint) && keys_at(endpoint).size() == key_count;
}

/// Holds a port on 127.0.0.1, which leaves it free on the other loopback addresses.
class Port {
 public:
  Port() : socket_(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
    const Endpoint any = *Endpoint::numeric("127.0.0.1", 0);
    sockaddr_in bound{};
    socklen_t size = sizeof bound;
    REQUIRE(::bind(socket_.get(), any.data(), any.size) == 0);
    REQUIRE(::getsockname(socket_.get(), reinterpret_cast<sockaddr*>(&bound), &size) == 0);
    number = ntohs(bound.sin_port);
  }

  std::uint16_t number = 0;

 private:
  FileDescriptor socket_;
};

class Memcached {
 public:
  Memcached(std::string its_host, const Port& port)
      : host(std::move(its_host)), endpoint(*Endpoint::numeric(host, port.number)) {
    // It heeds -u only when it is root.
    std::vector<std::string> words{
        "memcached", "-u", "root", "-t", "1", "-l", host, "-p", std::to_string(port.number)};
    std::vector<char*> arguments(words.size() + 1);
    std::ranges::transform(words, arguments.begin(), [](std::string& word) { return word.data(); });
    REQUIRE(::posix_spawnp(&pid_, "memcached", nullptr, nullptr, arguments.data(), environ) == 0);
    CHECK(eventually([this] { return !ask(endpoint, "version").empty(); }));
  }
  ~Memcached() { kill(); }

  void kill() {
    if (pid_ != 0) {
      ::kill(pid_, SIGKILL);
      ::waitpid(std::exchange(pid_, 0), nullptr, 0);
    }
  }

  std::string host;
  Endpoint endpoint;

 private:
  pid_t pid_ = 0;
};

class Keyway {
 public:
  /// `pool` is the members of the main pool's object, and `more` any pools that follow it.
  Keyway(const std::string& pool, const FakeDns& dns, const std::string& more = "",
         const std::string& route = R"("main")")
      : endpoint_(Endpoint::local(directory_.path("socket"))) {
    options_.config =
        config::load_text(R"({"route": )" + route + R"(, "threads": 2, "listen": ["unix:)" +
                          directory_.path("socket") + R"("], "pools": {"main": {)" + pool +
                          R"(, "timeout_ms": 9000, "connect_timeout_ms": 9000,
                                        "health": {"probe_ms": 10}},)" +
                          more + "}}")
            .config;
    REQUIRE(options_.config);
    ListenerSockets sockets;
    sockets.push_back(ListeningSocket::open(options_.config->listeners.front()));
    controller_.emplace(options_, std::move(sockets), dns.lookup());
    thread_ = std::thread([this] { controller_->run(); });
  }
  ~Keyway() {
    controller_->loop().scheduler().post([this] { controller_->shut_down(); });
    thread_.join();
  }

  const Endpoint& endpoint() const { return endpoint_; }

 private:
  ScratchDirectory directory_;
  Endpoint endpoint_;
  ServeOptions options_;
  std::optional<Controller> controller_;
  std::thread thread_;
};

struct Servers {
  std::string at_port(const std::string& name) const {
    return '"' + name + ":" + std::to_string(port.number) + '"';
  }

  Port port;
  Memcached first{"127.0.0.2", port};
  Memcached second{"127.0.0.3", port};
  Memcached third{"127.0.0.4", port};
  FakeDns dns;
};

TEST_SUITE("concurrent") {
  TEST_CASE_FIXTURE(Servers, "a server's keys wait for its name, and follow it to a new address") {
    dns.set("a.test", {first.host});
    const Keyway keyway(R"("servers": [)" + at_port("a.test") + "," + at_port("b.test") +
                            R"(], "on_failure": "error")",
                        dns);
    CHECK_FALSE(set_all(keyway.endpoint()));
    const Keys of_first = keys_at(first.endpoint);
    CHECK_FALSE(of_first.empty());

    dns.set("b.test", {second.host});
    REQUIRE(eventually([&] { return set_all(keyway.endpoint()); }));
    const Keys of_second = keys_at(second.endpoint);
    CHECK(of_first.size() + of_second.size() == key_count);

    dns.set("b.test", {third.host});
    second.kill();
    REQUIRE(eventually([&] { return set_all(keyway.endpoint()); }));
    CHECK(keys_at(third.endpoint) == of_second);
    CHECK(keys_at(first.endpoint) == of_first);
  }

  TEST_CASE_FIXTURE(Servers,
                    "traffic leaves an address that still answers once its name has moved") {
    dns.set("a.test", {first.host});
    // The unused pool has the name looked up every second instead of every ten.
    const Keyway keyway(R"("servers": [)" + at_port("a.test") + "]", dns,
                        R"("unused": {"refresh_s": 1, "discover": )" + at_port("a.test") + "}");
    REQUIRE(set_all(keyway.endpoint()));
    dns.set("a.test", {second.host});
    CHECK(eventually([&] {
      set_all(keyway.endpoint());
      return keys_at(second.endpoint).size() == key_count;
    }));
  }

  TEST_CASE_FIXTURE(Servers, "a pool that is discovered late forgets the writes that it missed") {
    REQUIRE(set_all(first.endpoint));
    REQUIRE(set_all(second.endpoint));
    const Keyway keyway(
        R"("discover": )" + at_port("pods.test"), dns,
        R"("spare": {"timeout_ms": 9000, "servers": [)" + at_port(third.host) + "]}",
        R"({"type": "failover", "to": ["main", "spare"]})");
    REQUIRE(set_all(keyway.endpoint()));
    CHECK(ask(keyway.endpoint(), "flush_all").starts_with("SERVER_ERROR no server"));

    dns.set("pods.test", {first.host, second.host});
    // Each of the two holds every key, and owns some of them.
    CHECK(eventually([&] {
      return keys_at(first.endpoint).size() + keys_at(second.endpoint).size() == key_count;
    }));
    CHECK(eventually([&] { return keys_at(keyway.endpoint()).empty(); }));
  }

  TEST_CASE_FIXTURE(Servers, "a discovered server that leaves hands over its keys, and only its") {
    dns.set("pods.test", {first.host, second.host, third.host});
    const Keyway keyway(R"("refresh_s": 1, "discover": )" + at_port("pods.test"), dns);
    REQUIRE(eventually([&] { return set_all(keyway.endpoint()); }));
    const Keys of_first = keys_at(first.endpoint);
    const Keys of_third = keys_at(third.endpoint);
    REQUIRE_FALSE(of_third.empty());

    dns.set("pods.test", {second.host, first.host});
    REQUIRE(eventually(
        [&] { return keys_at(keyway.endpoint()).size() == key_count - of_third.size(); }));
    CHECK(eventually([&] { return keeps_all(keyway.endpoint()); }));
    CHECK(keys_at(first.endpoint) == of_first);
    CHECK(keys_at(third.endpoint) == of_third);
    CHECK(ask(keyway.endpoint(), "flush_all 1000").ends_with("is down"));

    // When it is back, its old values go, and the copies that stood in for it are not read.
    dns.set("pods.test", {third.host, second.host, first.host});
    CHECK(eventually([&] {
      return keys_at(third.endpoint).empty() &&
             keys_at(keyway.endpoint()).size() == key_count - of_third.size();
    }));
  }
}

}  // namespace
}  // namespace keyway
