#include <doctest/doctest.h>

#include "proxy/control/file_watch.hpp"
#include "proxy/control/finder.hpp"
#include "proxy/control/reconcile.hpp"
#include "routing/config/route.hpp"
#include "tests/unit/proxy/scratch_directory.hpp"

namespace keyway {
namespace {

using namespace std::chrono_literals;
using Texts = std::vector<std::string>;

config::Config load(std::string_view text) {
  const LoadedConfig loaded = config::load_text(text);
  REQUIRE(loaded.config);
  return *loaded.config;
}

struct Discovered {
  bool answer(const Texts& addresses, Duration when) {
    Discovery::Answer found;
    for (const std::string& host : addresses) {
      const config::Address address{.host = host, .port = 7};
      found.servers.push_back({.address = address, .name = address.text()});
    }
    return discovery.update(
        settings, [&](const config::Pool&) { return found; }, Time{1h} + when, fleet);
  }

  Texts servers() const {
    const config::Config completed = discovery.complete(settings);
    Texts names;
    for (const config::Server& server : completed.pools.at("main").servers) {
      names.push_back(server.name + (server.departed ? " departed" : ""));
    }
    return names;
  }

  Listings::Server listing(const std::string& host, std::uint64_t turn) const {
    const config::Discover source = settings.pools.at("main").discover.value_or(config::Discover{});
    return {Listings::pool_of("main", source), host + ":7", host + ":7", turn};
  }

  config::Config settings = load(R"({"pools": {"main": {"discover": "pods:7", "forget_s": 60}}})");
  /// What the shared record lists, once it has been read.
  std::optional<std::vector<Listings::Server>> fleet{std::in_place};
  Discovery discovery;
};

TEST_CASE_FIXTURE(Discovered, "discovery ignores the order of an answer, and an empty one") {
  answer({}, 0s);
  CHECK(servers().empty());
  CHECK(answer({"::1", "127.0.0.2"}, 1s));
  CHECK_FALSE(answer({"127.0.0.2", "::1"}, 2s));
  CHECK_FALSE(answer({}, 3s));
  CHECK_FALSE(answer({}, 1h));
  CHECK(servers() == Texts{"127.0.0.2:7", "[::1]:7"});
}

TEST_CASE_FIXTURE(Discovered, "a server that leaves is forgotten forget_s after it last left") {
  const Texts both{"127.0.0.2", "127.0.0.3"};
  const Texts one{"127.0.0.2"};
  answer(both, 0s);
  CHECK(answer(one, 10s));
  CHECK(answer(both, 20s));
  CHECK(servers() == Texts{"127.0.0.2:7", "127.0.0.3:7"});
  CHECK(answer(one, 30s));
  CHECK_FALSE(answer(one, 89s));
  CHECK(servers() == Texts{"127.0.0.2:7", "127.0.0.3:7 departed"});
  CHECK(answer(one, 90s));
  CHECK(servers() == Texts{"127.0.0.2:7"});
}

TEST_CASE_FIXTURE(Discovered, "a server that only the fleet lists has departed, for forget_s") {
  fleet = std::vector{listing("127.0.0.3", 1), listing("127.0.0.4", 2),
                      Listings::Server{1, "of another pool", "127.0.0.5:7", 1}};
  answer({"127.0.0.2"}, 0s);
  CHECK(servers() == Texts{"127.0.0.2:7", "127.0.0.3:7 departed"});
  CHECK(answer({"127.0.0.2"}, 60s));
  CHECK_FALSE(answer({"127.0.0.2"}, 61s));
  CHECK(servers() == Texts{"127.0.0.2:7"});

  fleet = std::vector{listing("127.0.0.3", 3)};
  CHECK(answer({"127.0.0.2"}, 62s));
  CHECK(servers() == Texts{"127.0.0.2:7", "127.0.0.3:7 departed"});
}

TEST_CASE_FIXTURE(Discovered, "a server that the fleet has forgotten goes, unless it is back") {
  answer({"127.0.0.2", "127.0.0.3"}, 0s);
  fleet = std::vector{listing("127.0.0.2", 2), listing("127.0.0.3", 2)};
  answer({"127.0.0.2"}, 1s);
  CHECK(servers() == Texts{"127.0.0.2:7"});
}

TEST_CASE_FIXTURE(Discovered, "a new pool waits for the fleet's list, for a second at most") {
  fleet.reset();
  answer({"127.0.0.2"}, 0s);
  CHECK(discovery.is_awaited());
  SUBCASE("it is read") {
    fleet = std::vector<Listings::Server>{};
    answer({"127.0.0.2"}, 10ms);
  }
  SUBCASE("it is not") {
    answer({"127.0.0.2"}, 1s);
  }
  CHECK_FALSE(discovery.is_awaited());
}

TEST_CASE_FIXTURE(Discovered, "each server that comes has one that has left forgotten at once") {
  answer({"127.0.0.2", "127.0.0.3", "127.0.0.4"}, 0s);
  answer({"127.0.0.2"}, 10s);
  answer({"127.0.0.2", "127.0.0.5"}, 20s);
  answer({"127.0.0.2", "127.0.0.5"}, 21s);
  CHECK(servers() == Texts{"127.0.0.2:7", "127.0.0.4:7 departed", "127.0.0.5:7"});
}

TEST_CASE("each spelling of discover says where the servers are listed") {
  for (const auto& [given, meant] :
       std::map<std::string, std::string>{{"Pods", "pods:11211"},
                                          {"srv:7", "srv:7"},
                                          {"cluster:7", "cluster:7"},
                                          {"dns+pods:7", "pods:7"},
                                          {" SRV:_a._tcp.Pods", "srv:_a._tcp.pods"},
                                          {"dnssrv+_a._tcp.pods", "srv:_a._tcp.pods"},
                                          {"dnssrvnoa+_a._tcp.pods", "srv:_a._tcp.pods"},
                                          {"cluster:pods", "cluster:pods:11211"},
                                          {"cluster:[::1]:7", "cluster:[::1]:7"}}) {
    const config::Config settings = load(R"({"pools": {"a": {"discover": ")" + given + R"("}}})");
    const config::Discover discover = settings.pools.at("a").discover.value_or(config::Discover{});
    CHECK(discover.text() == meant);
    CHECK((discover.address.port == 7 && discover.address.host != "::1") ==
          (discover.source == config::Discover::Source::addresses && meant.ends_with(":7")));
  }
  const LoadedConfig refused = config::load_text(R"({"pools": {"a": {"discover": "srv:pods:7"}}})");
  CHECK(refused.errors.at(0).ends_with("SRV records have their own ports, so the name takes none"));
}

TEST_CASE("only names are looked up, each at the shortest period that asks for it") {
  const config::Config settings = load(R"({"route": "a", "pools": {
      "a": {"servers": ["one:1", "pods:1", "127.0.0.2:1", "[::1]:1", "unix:/s"]},
      "b": {"discover": "pods:2", "refresh_s": 3}}})");
  CHECK(names_to_resolve(settings) ==
        Resolver::Uses{{"one", {10s}}, {"pods", {3s, Resolver::Role::pool}}});
}

TEST_CASE("a file's change is reported once, when it has come to rest") {
  const ScratchDirectory directory;
  directory.write("file", "1");
  FileWatch watch(directory.path("file"));
  CHECK_FALSE(watch.poll());
  for (const char* text : {"12", "123"}) {
    directory.write("file", text);
    CHECK_FALSE(watch.poll());
  }
  CHECK(watch.poll());
  CHECK_FALSE(watch.poll());

  directory.write("file", "1234");
  watch.take();
  CHECK_FALSE(watch.poll());
  CHECK_FALSE(watch.poll());
}

TEST_CASE("listeners keep their order across a reload, and take their new routes") {
  const LoadedConfig next =
      reconcile(load(R"({"listen": ["127.0.0.1:1", "127.0.0.1:2"]})"), config::load_text(R"({
          "listen": [{"address": "127.0.0.1:2", "route": {"type": "error"}}, "127.0.0.1:1"]})"));
  REQUIRE(next.config);
  CHECK(next.errors.empty());
  CHECK(next.config->listeners.at(1).address.port == 2);
  CHECK(next.config->listeners.at(1).route->type.name == "error");
}

TEST_CASE("a reload that would hand a listener's clients to another route is refused") {
  const LoadedConfig next = reconcile(
      load(R"({"listen": ["127.0.0.1:1", {"address": "127.0.0.1:2", "route": {"type": "null"}}]})"),
      config::load_text(R"({"listen": ["127.0.0.1:1"]})"));
  CHECK_FALSE(next.config);
  CHECK(next.errors ==
        Texts{"listen: removing 127.0.0.1:2, which has a route of its own, needs a restart"});
}

}  // namespace
}  // namespace keyway
