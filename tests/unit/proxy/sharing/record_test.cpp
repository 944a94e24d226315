#include "proxy/sharing/record.hpp"

#include <doctest/doctest.h>

#include <algorithm>
#include <array>

namespace keyway::sharing {
namespace {

Entry with_log(Entry entry, std::uint64_t id) {
  entry.open({MemberId{1}, MemberId{2}}, id, 0);
  return entry;
}

Entry with_closed(Entry entry, const std::set<std::uint64_t>& ids) {
  entry.close(ids, {});
  return entry;
}

Entry merged(Entry one, const Entry& other) {
  one.merge(other);
  return one;
}

const Chain& only_chain(const Entry& entry) {
  REQUIRE(entry.chains.size() == 1);
  return entry.chains.begin()->second;
}

TEST_CASE("copies of the record merge to the same in any order, however often") {
  const Entry first = with_log({.course = {1, Phase::back, 90}}, 11);
  const std::array<Entry, 4> copies{
      first, with_log(first, 13), merged(with_closed(first, {11}), {.course = {2, Phase::away, 7}}),
      Entry{.course = {2, Phase::claimed, 7}, .listing = {1, 60, "a", "host:1"}}};
  std::array<std::size_t, 4> order{0, 1, 2, 3};
  std::optional<Record> expected;
  do {
    Record record;
    for (const std::size_t index : {order[0], order[1], order[2], order[3], order[0]}) {
      merge(record, {{MemberId{5}, copies.at(index)}});
    }
    const Entry& entry = record.at(MemberId{5});
    CHECK((entry.course == Course{2, Phase::away, 7}));
    CHECK(entry.listing.is_listed());
    CHECK((only_chain(entry).open == std::set{Log{2, 13, 0}}));
    CHECK((record == expected.value_or(record)));
    expected = record;
  } while (std::ranges::next_permutation(order).found);
}

TEST_CASE("a closed log stays closed when an older copy turns up") {
  const Entry older = with_log({}, 11);
  const Entry newer = with_closed(older, {11});
  CHECK(older.has_logs());
  CHECK_FALSE(merged(newer, older).has_logs());
  CHECK_FALSE(merged(older, newer).has_logs());
  CHECK(merged(with_log(newer, 13), older).has_logs());
}

TEST_CASE("closing a log gets through however many sets of keepers there have been") {
  Entry known;
  for (std::uint64_t id = 2; id < 100; id += 2) {
    known.open({MemberId{1}}, id, 0);
    known.open({MemberId{id}}, id + 1, 0);
    known.merge(merged(known, with_closed(known, {id, id + 1})));
    REQUIRE_FALSE(known.has_logs());
    REQUIRE(known.chains.size() <= 8);
  }
}

TEST_CASE("a log is not closed before an earlier one") {
  const Entry entry = with_log(with_log({}, 11), 13);
  CHECK((with_closed(entry, {13}) == entry));
  CHECK(only_chain(with_closed(entry, {11})).open.size() == 1);
}

TEST_CASE("rival logs of one number take no more notes, and are closed only together") {
  const Log ours{1, 11, 0};
  const Log theirs{1, 13, 0};
  CHECK(only_chain(with_log({}, ours.id)).vouches_for(ours));
  const Entry both = merged(with_log({}, ours.id), with_log({}, theirs.id));
  CHECK_FALSE(only_chain(both).vouches_for(ours));
  CHECK_FALSE(only_chain(both).vouches_for(theirs));
  CHECK((with_closed(both, {ours.id}) == both));
  CHECK_FALSE(with_closed(both, {ours.id, theirs.id}).has_logs());

  const Entry late = merged(with_closed(with_log({}, ours.id), {ours.id}), with_log({}, theirs.id));
  CHECK_FALSE(only_chain(late).vouches_for(theirs));
}

TEST_CASE("late stores that have been struck off stay so when an older copy turns up") {
  const Entry older{.late = {1, {{21, 31}}}};
  const Entry newer{.late = {.turn = 2}};
  CHECK(merged(newer, older).late.stores.empty());
  CHECK(merged(older, newer).late.stores.empty());
}

TEST_CASE("a log without keepers is a hold") {
  CHECK_FALSE(with_log({}, 11).is_held());
  Entry entry;
  entry.open({}, 11, 0);
  CHECK(entry.is_held());
  CHECK_FALSE(with_closed(entry, {11}).is_held());
}

}  // namespace
}  // namespace keyway::sharing
