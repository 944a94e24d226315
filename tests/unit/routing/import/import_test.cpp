#include "routing/config/text.hpp"
#include "tests/unit/routing/import/account.hpp"

namespace keyway::importing {
namespace {

std::string repeated(std::string_view piece, std::size_t count) {
  std::string all;
  for (std::size_t index = 0; index < count; ++index) {
    all += piece;
  }
  return all;
}

TEST_CASE("a file as Windows saves it imports like the clean one") {
  for (const bool is_yaml : {true, false}) {
    const auto convert = is_yaml ? from_twemproxy : from_mcrouter;
    const std::string name = is_yaml ? "twemproxy.yml" : "mcrouter.json";
    const std::string clean =
        config::read_text_file(KEYWAY_SOURCE_DIR "/tests/import/" + name).content;
    const std::string expected = convert(clean, {}).json;
    REQUIRE(expected != "");
    std::string utf16 = "\xff\xfe";
    for (const char byte : clean) {
      utf16 += byte == '\n' ? std::string("\r\0\n\0", 4) : std::string{byte, '\0'};
    }
    const std::string comment = is_yaml ? "# caf\xe9 \x93\r\n" : "// caf\xe9 \x93\r\n";
    CHECK(convert(utf16, {}).json == expected);
    CHECK(convert("\xef\xbb\xbf" + clean, {}).json == expected);
    CHECK(convert(comment + clean, {}).json == expected);
  }
}

TEST_CASE("depth, size and expansion are bounded") {
  expect(from_twemproxy(repeated("[", 5000)), "YAML");
  expect(from_twemproxy(repeated("{", 500'000)), "past the limit");
  expect(from_twemproxy(repeated("- ", 5000)), "past the limit");
  expect(from_twemproxy(","), "error");
  expect(from_twemproxy("a: &a " + repeated("x", 100'000) + "\nb: [" + repeated("*a,", 100) + "]"),
         "aliases expand past the limit");
  expect(from_twemproxy("a: &a [" + repeated("1,", 400) + "]\nb: [" + repeated("*a,", 400) + "]"),
         "past the limit");
  expect(from_twemproxy("a: &a [[[[1]]]]\nb: [[[[*a]]]]"), "past the limit of 8 levels");
  expect(with_route(repeated("[", 5000)), "past the limit");
  expect(with_route("'" + repeated("AllSyncRoute|", 60) + "NullRoute'"), "nested past the limit");
  expect(with_route("'" + repeated("x", 2000) + "'"), "past the limit");

  std::string doubling = "{'route': 'h0', 'named_handles': {";
  std::string heirs = "{'route': {'type': 'PrefixSelectorRoute', 'policies': {";
  std::string pools = "}}, 'pools': {'base': {'servers': [";
  for (int level = 0; level < 20; ++level) {
    const std::string next = "'h" + std::to_string(level + 1) + "'";
    doubling
        .append("'h" + std::to_string(level) + "': {'type': 'PrefixSelectorRoute', 'wildcard': ")
        .append(next)
        .append(", 'policies': {'a': ")
        .append(next)
        .append("}},");
  }
  expect(mcrouter(doubling + "'h20': 'NullRoute'}}"), "expands to more than");
  for (int index = 1; index <= 200; ++index) {
    pools.append("'" + repeated("h", 240) + ":" + std::to_string(index) + "',");
  }
  pools += "]},";
  for (int index = 0; index < 200; ++index) {
    const std::string name = std::to_string(index);
    heirs.append("'").append(name).append("': 'PoolRoute|").append(name).append("',");
    pools.append("'").append(name).append("': {'inherit': 'base'},");
  }
  expect(mcrouter(heirs + pools + "}}"), "expands past the limit");
}

}  // namespace
}  // namespace keyway::importing
