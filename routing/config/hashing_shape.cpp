#include "routing/config/hashing_shape.hpp"

#include "routing/config/distributions.hpp"
#include "routing/config/text.hpp"

namespace keyway::config {

Setting declare_fractions(std::string_view name, std::vector<double>& target,
                          std::string_view sentence) {
  const auto read = [&target](const Reading& in) {
    for (const Value& item : in.value.items()) {
      target.push_back(item.number(0, 1).value_or(1));
    }
  };
  Setting made = setting::custom(name, R"("type": "array", "minItems": 1,
      "items": {"$ref": "#/$defs/number", "minimum": 0, "maximum": 1})",
                                 sentence, read);
  std::string listed;
  for (const double fraction : target) {
    listed.append(listed.empty() ? "[" : ", ").append(decimal(fraction));
  }
  made.shown = {{.key = std::string(name), .value = listed + "]"}};
  return std::move(made).hidden_if(target.empty());
}

Settings declare_hashing(Pool& pool, std::function<std::size_t()> count) {
  const auto check_tag = [&pool](const Reading& in) {
    if (!pool.hash_tag.empty() && pool.hash_tag.size() != 2) {
      in.value.reject("two ASCII characters, such as \"{}\"");
    }
  };
  const auto check_salt = [&pool](const Reading& in) {
    if (pool.hash_salt.size() > longest_salt) {
      in.value.fail("is past the limit of " + std::to_string(longest_salt) + " bytes");
    } else if (!pool.hash_salt.empty() && !takes_salt(pool.distribution)) {
      in.value.fail("the distribution " + quote(name_of(pool.distribution)) + " has no salt");
    }
  };
  const auto check_weights = [&pool, count = std::move(count)](const Reading& in) {
    if (pool.weights.empty()) {
      return;
    }
    if (pool.distribution != Distribution::ch3 || pool.discover) {
      in.value.fail(R"(applies only to the distribution "ch3", without "discover")");
    } else if (count() != pool.weights.size()) {
      in.value.fail("must have " + std::to_string(count()) + " numbers, one for each position");
    }
  };
  return {
      setting::text("hash_tag", pool.hash_tag,
                    "Two characters: only what lies between them is hashed.")
          .then(check_tag)
          .with_rules(R"("pattern": "^(..)?$|\\$\\{.+\\}")"),
      setting::text("hash_stop", pool.hash_stop, "A marker: only what comes before it is hashed."),
      setting::text("hash_salt", pool.hash_salt, "Hashed after the key, to place keys anew.")
          .then(check_salt)
          .with_rules(R"("maxLength": )" + std::to_string(longest_salt))
          .hidden_if(pool.hash_salt.empty()),
      declare_fractions("weights", pool.weights,
                        "For ch3: the share of its keys that each position keeps.")
          .then(check_weights)};
}

}  // namespace keyway::config
