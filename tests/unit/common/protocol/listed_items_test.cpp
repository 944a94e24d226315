#include "common/protocol/server/listed_items.hpp"

#include <doctest/doctest.h>

#include <string>

namespace keyway::server_wire {
namespace {

TEST_CASE("a line of a server's listing that has no whole key is no item") {
  const std::string longest(250, 'k');
  CHECK(read_metadump_line("key=" + longest + " exp=5").value_or(ListedItem{}).expires == 5);
  CHECK(read_metadump_line("key=a%20%fF").value_or(ListedItem{}).key == Key("a \xff"));
  for (const std::string& key :
       std::initializer_list<std::string>{"", "%", "%4", "%4x", "%-1", longest + "k"}) {
    CAPTURE(key);
    CHECK_FALSE(read_metadump_line("key=" + key + " exp=5"));
  }
  CHECK(read_cachedump_line("ITEM a [b [3 b; 9 s]").value_or(ListedItem{}).key == Key("a [b"));
  for (const std::string& line : std::initializer_list<std::string>{
           "ITEM", "ITEM a", "ITEM  [1 b; 2 s]", "ITEM a [", "ITEM a [x b; 2 s]", "END",
           "ITEM k" + longest + " [1 b; 2 s]"}) {
    CAPTURE(line);
    CHECK_FALSE(read_cachedump_line(line));
  }
}

}  // namespace
}  // namespace keyway::server_wire
