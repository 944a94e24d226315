#include "routing/config/setting.hpp"

#include "routing/config/route_reader.hpp"
#include "routing/config/text.hpp"

namespace keyway::config {

Setting Setting::required() && {
  is_required = true;
  return std::move(*this).without_default();
}

Setting Setting::then(Read more) && {
  read = [first = std::move(read), more = std::move(more)](const Reading& in) {
    first(in);
    more(in);
  };
  return std::move(*this);
}

Setting Setting::with_rules(std::string_view more) && {
  rules.append(", ").append(more);
  return std::move(*this);
}

Setting Setting::without_default() && {
  json.clear();
  return std::move(*this);
}

Setting Setting::steering() && {
  shown.front().steers = true;
  return std::move(*this);
}

Setting Setting::hidden_if(bool hidden) && {
  shown.resize(hidden ? 0 : shown.size());
  return std::move(*this);
}

Setting Setting::on_page(std::string_view before, std::string_view after) && {
  const std::string value = shown.front().value;
  const bool is_off = value == "0" || value == R"("")";
  return std::move(*this).on_page_as(is_off ? "" : std::string(before).append(value).append(after));
}

Setting Setting::on_page_as(std::string_view phrase) && {
  for (Shown& each : shown) {
    each.phrase = phrase;
  }
  return std::move(*this);
}

void Shape::read(Object& object, RouteReader& routes) const {
  for (const Setting& each : settings) {
    const Value value = object[each.name];
    each.read({each.is_required ? value.required() : value, object, routes});
  }
  object.finish();
}

std::vector<Shown> Shape::shown() const {
  std::vector<Shown> all;
  for (const Setting& each : settings) {
    all.insert(all.end(), each.shown.begin(), each.shown.end());
  }
  return all;
}

}  // namespace keyway::config

namespace keyway::setting {
namespace {

std::string in_quotes(Words text) {
  return '"' + std::string(text) + '"';
}

/// `kind` is one of the definitions in schema.cpp.
std::string refer_to(Words kind) {
  return R"("$ref": "#/$defs/)" + std::string(kind) + '"';
}

std::string bounded(Words kind, const std::string& least, const std::string& most) {
  return refer_to(kind) + R"(, "minimum": )" + least + R"(, "maximum": )" + most;
}

Setting single(Words name, std::string value, std::string rules, Words sentence,
               Setting::Read read) {
  Setting made = custom(name, std::move(rules), sentence, std::move(read));
  made.json = value == R"("")" ? "" : value;
  made.shown = {{.key = std::string(name), .value = std::move(value)}};
  return made;
}

/// Two children that are one would get each write twice, or undo each other's.
void require_distinct(const config::Value& value, const RoutePtr& route, const RoutePtr& earlier) {
  if (route && earlier && route->is_same_target(*earlier)) {
    value.fail(config::quote(value.text()) + " is already a child of this route");
  }
}

}  // namespace

Setting custom(Words name, std::string rules, Words sentence, Setting::Read read) {
  return {.name = name, .sentence = sentence, .read = std::move(read), .rules = std::move(rules)};
}

Setting flag(Words name, bool& target, Words sentence) {
  return single(name, target ? "true" : "false", refer_to("boolean"), sentence,
                [&target](const Reading& in) { target = in.value.boolean().value_or(target); });
}

Setting text(Words name, std::string& target, Words sentence) {
  return single(name, in_quotes(target), R"("type": "string")", sentence,
                [&target](const Reading& in) { target = in.value.string().value_or(target); });
}

Setting filled_text(Words name, std::string& target, Words sentence) {
  return text(name, target, sentence).with_rules(R"("minLength": 1)").then([](const Reading& in) {
    if (in.value.is(config::Node::Kind::string) && in.value.text().empty()) {
      in.value.fail("must not be empty");
    }
  });
}

Setting address(Words name, config::Address& target, Words sentence,
                std::uint16_t port_if_missing) {
  const auto read = [&target, port_if_missing](const Reading& in) {
    target = in.value.address(port_if_missing).value_or(target);
  };
  return single(name, target.text(), refer_to("address"), sentence, read).without_default();
}

Setting number(Words name, double& target, double least, double most, Words sentence) {
  using config::decimal;
  return single(name, decimal(target), bounded("number", decimal(least), decimal(most)), sentence,
                [&target, least, most](const Reading& in) {
                  target = in.value.number(least, most).value_or(target);
                });
}

Setting whole(Words name, std::int64_t value, std::function<void(std::int64_t)> set, Range range,
              Words sentence) {
  using std::to_string;
  return single(name, to_string(value),
                bounded("integer", to_string(range.least), to_string(range.most)), sentence,
                [set = std::move(set), range](const Reading& in) {
                  if (const auto given = in.value.integer(range)) {
                    set(*given);
                  }
                });
}

Setting mebibytes(Words name, std::size_t& bytes, Words sentence) {
  constexpr Range addressable_by_a_store{1, std::int64_t{768} << 10};
  const auto set = [&bytes](std::int64_t count) { bytes = count * config::mebibyte; };
  return whole(name, bytes / config::mebibyte, set, addressable_by_a_store, sentence);
}

Setting choice(Words name, std::size_t index, std::function<void(std::size_t)> set, Words what,
               std::span<const Words> names, Words sentence) {
  Setting made = single(name, in_quotes(names[index]),
                        R"("anyOf": [{)" + one_of(names) + "}, {" + refer_to("variable") + "}]",
                        sentence, [set = std::move(set), what, names](const Reading& in) {
                          if (const auto given = in.value.choice(what, names)) {
                            set(*given);
                          }
                        });
  made.shown.front().value = names[index];
  return made;
}

std::string one_of(std::span<const Words> names) {
  std::string list;
  for (const Words each : names) {
    list.append(list.empty() ? "" : ", ").append(in_quotes(each));
  }
  return R"("enum": [)" + list + "]";
}

Setting object(Words name, config::Shape shape, std::function<config::Shape()> blank,
               Words sentence) {
  Setting made = custom(name, refer_to(shape.name), sentence, nullptr);
  made.shown = shape.shown();
  for (config::Shown& each : made.shown) {
    each.key.insert(0, std::string(name) + ".");
  }
  made.inner = std::move(blank);
  made.read = [shape = std::move(shape)](const Reading& in) {
    config::Object members(in.value);
    shape.read(members, in.routes);
  };
  return made;
}

Setting conditional_writes(config::ConditionalWrites& target) {
  static constexpr auto names = std::to_array<Words>({"stand_in", "fail"});
  return choice("conditional_writes", target, "policy", names,
                "Without a key's first server, another decides add, cas and incr, or they fail.")
      .hidden_if(target == config::ConditionalWrites::stand_in);
}

Setting child(Words name, RoutePtr& target, Words sentence) {
  Setting made = custom(name, refer_to("route"), sentence,
                        [&target](const Reading& in) { target = in.routes.read(in.value); });
  made.shown = {shown_child(std::string(name), target, std::string(name))};
  return std::move(made).hidden_if(!target);
}

Setting::Read distinct(const RoutePtr& target, const RoutePtr& earlier) {
  return [&](const Reading& in) { require_distinct(in.value, target, earlier); };
}

Setting children(Words name, std::vector<RoutePtr>& target, Words sentence, bool may_repeat) {
  const std::int64_t limit = may_repeat ? 10'000 : most_children;
  const std::string most = std::to_string(limit);
  const auto read = [=, &target](const Reading& in) {
    for (const config::Value& item : in.value.items()) {
      if (std::ssize(target) == limit) {
        item.fail("a route lists at most " + most + " children");
        break;
      }
      RoutePtr route = in.routes.read(item);
      for (const RoutePtr& earlier : std::span(target).first(may_repeat ? 0 : target.size())) {
        require_distinct(item, route, earlier);
      }
      target.push_back(std::move(route));
    }
  };
  Setting made = custom(name,
                        R"("type": "array", "minItems": 1, "maxItems": )" + most +
                            R"(, "items": {)" + refer_to("route") + "}",
                        sentence, read);
  for (std::size_t index = 0; index < target.size(); ++index) {
    made.shown.push_back(
        shown_child(config::item_path(name, index), target[index], std::to_string(index + 1)));
  }
  return std::move(made).required();
}

Setting child_map(Words name, const std::string& name_rules, Words sentence,
                  std::function<void(const config::Value&, RoutePtr)> add) {
  const std::string rules = R"("type": "object", "propertyNames": {)" + name_rules +
                            R"(}, "additionalProperties": {)" + refer_to("route") + "}";
  return custom(name, rules, sentence, [add = std::move(add)](const Reading& in) {
    for (const config::Value& member : in.value.members()) {
      add(member, in.routes.read(member));
    }
  });
}

config::Shown shown_child(std::string key, const RoutePtr& child, std::string label) {
  return {.key = std::move(key), .child = child, .phrase = std::move(label), .steers = true};
}

}  // namespace keyway::setting
