#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "routing/config/config.hpp"
#include "routing/config/value.hpp"

/// Each key of the file is declared once, as a Setting that is bound to the member which holds it.
/// The member's initial value is the default. Reading, a route's children, `keyway diff`, the
/// status page and the schema all go by these declarations.
namespace keyway::config {

class RouteReader;
struct Shape;

/// What the file has for one key. The value may be absent.
struct Reading {
  const Value& value;
  /// Earlier settings of this object have been read.
  Object& siblings;
  RouteReader& routes;
};

/// One value of a setting as people see it. A setting that is not set has none, and a list has
/// many.
struct Shown {
  /// Its path from its object: `health.probe_ms`, `to[1]`.
  std::string key;
  std::string value;
  /// Set, in place of `value`, if it is a route.
  RoutePtr child;
  /// On the status page: a child's label, or a part of its route's line.
  std::string phrase;
  /// It has a say in which route or pool gets a key, or under what name.
  bool steers = false;
};

struct Setting {
  using Read = std::function<void(const Reading&)>;

  // Each of these gives the setting with one thing changed.
  Setting required() &&;
  /// `more` runs after the value has been read, to check it further.
  Setting then(Read more) &&;
  /// Narrows the schema to match such a check.
  Setting with_rules(std::string_view more) &&;
  /// For a member whose initial value only means that none was given.
  Setting without_default() &&;
  Setting steering() &&;
  /// Leaves it out of `diff`.
  Setting hidden_if(bool hidden) &&;
  /// Has the status page show its value between these, unless that is zero or empty.
  Setting on_page(std::string_view before, std::string_view after = "") &&;
  Setting on_page_as(std::string_view phrase) &&;

  std::string_view name;
  std::string_view sentence;
  Read read;
  /// Members of a JSON Schema, without the braces.
  std::string rules;
  /// The member's value when it was declared, as JSON. For a new object that is the default.
  std::string json;
  std::vector<Shown> shown;
  /// Declares a new object of the kind that `rules` refers to, if there is one.
  std::function<Shape()> inner;
  bool is_required = false;
};

using Settings = std::vector<Setting>;

/// An object with fixed keys, which are read in this order. It must not outlive what it is bound
/// to.
struct Shape {
  /// In the schema.
  std::string name;
  Settings settings;
  /// As for a setting, on the object as a whole.
  std::string rules;

  /// Reports every key of `object` that is wrong, missing or unknown.
  void read(Object& object, RouteReader& routes) const;
  std::vector<Shown> shown() const;
};

/// For Setting::inner.
template <typename Target>
std::function<Shape()> blank(Shape (*declare)(Target&)) {
  return [declare] {
    static Target target;
    return declare(target);
  };
}

}  // namespace keyway::config

/// The kinds of setting. Each takes the key, the member, any bounds, and a sentence.
namespace keyway::setting {

using config::Range;
using config::Reading;
using config::RoutePtr;
using config::Setting;
using Words = std::string_view;

/// An expiry of more than this would be taken for a date.
inline constexpr std::int64_t longest_ttl_s = Expiry::longest_relative.count();
inline constexpr std::int64_t hour_ms = 3'600'000;
/// Up to the year 2200, which a Time can hold with two of the longest interval added.
inline constexpr Range unix_times{0, 7'258'118'400};
inline constexpr Range intervals_s{1, 315'360'000};

/// For one that fits no kind below. It shows nothing.
Setting custom(Words name, std::string rules, Words sentence, Setting::Read read);
Setting flag(Words name, bool& target, Words sentence);
Setting text(Words name, std::string& target, Words sentence);
/// It may not be empty, so that a variable that is set to nothing cannot turn a safeguard off.
Setting filled_text(Words name, std::string& target, Words sentence);
Setting address(Words name, config::Address& target, Words sentence,
                std::uint16_t port_if_missing = config::default_port);
Setting number(Words name, double& target, double least, double most, Words sentence);
Setting mebibytes(Words name, std::size_t& bytes, Words sentence);
Setting whole(Words name, std::int64_t value, std::function<void(std::int64_t)> set, Range range,
              Words sentence);
Setting choice(Words name, std::size_t index, std::function<void(std::size_t)> set, Words what,
               std::span<const Words> names, Words sentence);
Setting object(Words name, config::Shape shape, std::function<config::Shape()> blank,
               Words sentence);

Setting conditional_writes(config::ConditionalWrites& target);

Setting child(Words name, RoutePtr& target, Words sentence);
/// A check for `then`, that a child is not one that the route has already.
Setting::Read distinct(const RoutePtr& target, const RoutePtr& earlier);
inline constexpr std::int64_t most_children = 32;
/// A list of routes, which is required. One that `may_repeat` them can be as long as a pool.
Setting children(Words name, std::vector<RoutePtr>& target, Words sentence,
                 bool may_repeat = false);

/// Routes under names that the file chooses, which must fit `name_rules`. `add` takes each member
/// with its route, and the caller shows them with `shown_child`.
Setting child_map(Words name, const std::string& name_rules, Words sentence,
                  std::function<void(const config::Value&, RoutePtr)> add);
config::Shown shown_child(std::string key, const RoutePtr& child, std::string label);
/// The rule that a value is one of `names`.
std::string one_of(std::span<const Words> names);

/// `target` is an integer, or a duration in the unit that the key names.
template <typename Number>
Setting whole(Words name, Number& target, Range range, Words sentence) {
  return whole(
      name, static_cast<std::int64_t>(target / Number{1}),
      [&target](std::int64_t value) { target = static_cast<Number>(value); }, range, sentence);
}

/// `names` are in the order of the enumerators. `what` is for messages: "unknown `what`".
template <typename Enum>
Setting choice(Words name, Enum& target, Words what, std::span<const Words> names, Words sentence) {
  return choice(
      name, static_cast<std::size_t>(target),
      [&target](std::size_t index) { target = static_cast<Enum>(index); }, what, names, sentence);
}

template <typename Target>
Setting object(Words name, Target& target, config::Shape (*declare)(Target&), Words sentence) {
  return object(name, declare(target), config::blank(declare), sentence);
}

/// A setting in something that exists only once the file mentions it. `declare` binds it to that.
template <typename Target, typename Declare>
Setting optional(std::optional<Target>& target, Declare declare) {
  Target none{};
  Setting made = declare(target ? *target : none).hidden_if(!target);
  made.read = [&target, declare](const Reading& in) {
    if (in.value) {
      declare(target ? *target : target.emplace()).read(in);
    }
  };
  return made;
}

}  // namespace keyway::setting
