#include <doctest/doctest.h>

#include <array>
#include <set>
#include <string>
#include <vector>

#include "routing/config/distributions.hpp"
#include "routing/config/load.hpp"
#include "routing/config/text.hpp"
#include "routing/placement/placement.hpp"

namespace keyway {
namespace {

std::vector<std::string> split(std::string_view text, char separator) {
  std::vector<std::string> parts;
  while (!text.empty()) {
    parts.emplace_back(text.substr(0, text.find(separator)));
    text.remove_prefix(std::min(text.size(), parts.back().size() + 1));
  }
  return parts;
}

std::vector<std::string> lines_of(const std::string& name) {
  const config::Text text = config::read_text_file(KEYWAY_SOURCE_DIR "/tests/placement/" + name);
  REQUIRE(text.error == "");
  return split(text.content, '\n');
}

LoadedConfig load_pool(const std::string& json) {
  return config::load_text(R"({"pools": {"main": )" + json + "}}");
}

config::Pool pool_of(config::Distribution distribution, std::size_t size) {
  config::Pool pool{.distribution = distribution};
  for (std::size_t index = 0; index < size; ++index) {
    pool.servers.push_back({.name = "cache-" + std::to_string(index)});
  }
  return pool;
}

/// A row is a key and its server in each pool, which `pool_for` makes of the column's heading.
void check_table(const std::string& name, const auto& pool_for) {
  const std::vector<std::string> lines = lines_of(name);
  REQUIRE(lines.size() > 100);
  const std::vector<std::string> headings = split(lines.front(), '\t');
  for (std::size_t column = 1; column < headings.size(); ++column) {
    CAPTURE(headings[column]);
    const Placement placement(pool_for(headings[column]));
    for (std::size_t line = 1; line < lines.size(); ++line) {
      const std::vector<std::string> row = split(lines[line], '\t');
      CAPTURE(lines[line]);
      CHECK(placement.owner(Key(row.front())) == std::stoul(row.at(column)));
    }
  }
}

auto sized(config::Distribution distribution) {
  return [=](const std::string& size) { return pool_of(distribution, std::stoul(size)); };
}

/// `crc32 3`, `ch3 8 salt=east`, `weighted 1,0.5`, or `weighted 0.1x11` for eleven of 0.1.
config::Pool described(const std::string& heading) {
  const std::vector<std::string> words = split(heading, ' ');
  std::vector<double> weights;
  for (const std::string& item : split(words.at(0) == "weighted" ? words.at(1) : "", ',')) {
    const std::vector<std::string> factors = split(item, 'x');
    weights.insert(weights.end(), factors.size() == 2 ? std::stoul(factors[1]) : 1,
                   std::stod(factors.at(0)));
  }
  config::Pool pool =
      pool_of(words[0] == "crc32" ? config::Distribution::crc32 : config::Distribution::ch3,
              weights.empty() ? std::stoul(words.at(1)) : weights.size());
  pool.weights = weights;
  pool.hash_salt = words.size() == 3 ? split(words[2], '=').at(1) : "";
  return pool;
}

TEST_CASE("ch3 and jump reproduce the tables recorded from mcrouter and memcached's proxy") {
  check_table("ch3.tsv", sized(config::Distribution::ch3));
  check_table("jump.tsv", sized(config::Distribution::jump));
}

TEST_CASE("crc32, weights and salts reproduce the table recorded from mcrouter") {
  check_table("mcrouter-hashes.tsv", described);
}

TEST_CASE(
    "the longest key and salt fit under each distribution that has one, and a salt moves keys") {
  for (std::size_t index = 0; index < config::distribution_names.size(); ++index) {
    CAPTURE(index);
    config::Pool pool = pool_of(static_cast<config::Distribution>(index), 5);
    if (!config::takes_salt(pool.distribution)) {
      continue;
    }
    const Placement plain(pool);
    pool.hash_salt.assign(250, 's');
    const Placement salted(pool);
    std::size_t moved = 0;
    for (char letter = 'a'; letter <= 'z'; ++letter) {
      const Key key(std::string(250, letter));
      moved += plain.owner(key) != salted.owner(key) ? 1 : 0;
    }
    CHECK(moved > 5);
  }
  config::Pool weightless = pool_of(config::Distribution::ch3, 2);
  weightless.weights = {0, 0};
  weightless.hash_salt.assign(250, 's');
  CHECK(Placement(weightless).owner(Key(std::string(250, 'k'))) < 2);
}

TEST_CASE("the other distributions place keys where their originals were seen to") {
  const std::vector<std::string> keys = lines_of("keys.txt");
  std::set<config::Distribution> covered;
  for (const std::string& line : lines_of("recorded.tsv")) {
    const std::vector<std::string> row = split(line, '\t');
    CAPTURE(row.at(0));
    const LoadedConfig loaded = load_pool(row.at(1));
    REQUIRE(loaded.config);
    const config::Pool& pool = loaded.config->pools.at("main");
    const Placement placement(pool);
    std::string owners;
    for (const std::string& key : keys) {
      owners += std::to_string(placement.owner(Key(key))) + " ";
    }
    CHECK(owners == row.at(2) + " ");
    covered.insert(pool.distribution);
  }
  // All but rendezvous, ch3, jump and crc32.
  CHECK(covered.size() == config::distribution_names.size() - 4);
}

TEST_CASE("every distribution takes one server, an empty hashed part, any bytes and an outage") {
  for (std::size_t index = 0; index < config::distribution_names.size(); ++index) {
    CAPTURE(index);
    const auto distribution = static_cast<config::Distribution>(index);
    const Placement lone(pool_of(distribution, 1));
    config::Pool pool = pool_of(distribution, 3);
    pool.hash_stop = "|#|";
    const Placement three(pool);
    for (const std::string& text : {std::string("|#|a"), std::string(250, '\x80'),
                                    std::string(250, '\xff'), std::string("a\0b", 3)}) {
      const Key key(text);
      CHECK(lone.owner(key) == 0);
      const std::array passed{three.owner(key)};
      CHECK(passed.front() < 3);
      CHECK(three.stand_in(key, passed).value_or(passed.front()) != passed.front());
    }
    CHECK(three.owner(Key("a|#|1")) == three.owner(Key("a")));
  }
}

TEST_CASE("settings that a distribution would ignore or cannot work out are errors") {
  const auto cases = std::to_array<std::pair<const char*, const char*>>({
      {R"({"servers": ["a"], "hash": "md5"})", "hash: applies only to"},
      {R"({"servers": ["a"], "distribution": "ketama", "hash": "murmer"})", "mean \"murmur\""},
      {R"({"servers": [{"address": "a", "weight": 2}], "distribution": "ch3"})", "no weights"},
      {R"({"servers": ["a"], "distribution": "pymemcache", "hash_salt": "s"})", "has no salt"},
      {R"({"servers": ["a"], "weights": [1]})", "weights: applies only to"},
      {R"({"discover": "a", "distribution": "ch3", "weights": [1]})", "weights: applies only to"},
      {R"({"servers": ["a", "b"], "distribution": "ch3", "weights": [1]})", "must have 2 numbers"},
      {R"({"servers": ["a"], "distribution": "ch3", "weights": [2]})", "from 0 to 1"},
      {R"({"servers": ["a"], "distribution": "spymemcached"})", "that Java prints"},
  });
  for (const auto& [json, cause] : cases) {
    CAPTURE(json);
    const LoadedConfig loaded = load_pool(json);
    REQUIRE(loaded.errors.size() == 1);
    CHECK(loaded.errors.front().find(cause) != std::string::npos);
  }
}

TEST_CASE("positional distributions, and only they, get a warning") {
  for (const std::string_view name : config::distribution_names) {
    const LoadedConfig loaded = load_pool(
        R"({"servers": ["10.0.0.1", "10.0.0.2"], "distribution": ")" + std::string(name) + "\"}");
    REQUIRE(loaded.config);
    const bool is_positional =
        name == "modula" || name == "ch3" || name == "jump" || name == "crc32";
    CHECK(loaded.warnings.size() == (is_positional ? 1 : 0));
  }
}

}  // namespace
}  // namespace keyway
