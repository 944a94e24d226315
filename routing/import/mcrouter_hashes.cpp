#include "routing/import/mcrouter_hashes.hpp"

#include <algorithm>
#include <array>
#include <charconv>

#include "common/protocol/key.hpp"
#include "routing/config/hashing_shape.hpp"
#include "routing/config/text.hpp"
#include "routing/import/mcrouter_types.hpp"

namespace keyway::importing {

Node exact_fraction(const Value& value) {
  std::array<char, 32> digits{};
  const double fraction = value.number(0, 1).value_or(0);
  Node node = number(fraction);
  node.text.assign(digits.data(), std::to_chars(digits.begin(), digits.end(), fraction).ptr);
  return node;
}

Hashing::Hashing(const WrittenHash& written, std::size_t count) {
  // With nothing to choose from, mcrouter does not look at the hash.
  if (count < 2) {
    return;
  }
  salt_ = written.salt.string().value_or("");
  if (salt_.size() > config::longest_salt) {
    written.salt.fail("is past the limit of " + std::to_string(config::longest_salt) + " bytes");
  }
  const std::string function = config::lower_case(
      written.function.string().value_or(written.pool_weights != nullptr ? "WeightedCh3" : "Ch3"));
  is_crc32_ = function == "crc32";
  if (function == "weightedch3") {
    const bool are_pools = written.pool_weights != nullptr && !written.weights;
    if (!are_pools && !written.weights) {
      written.function.fail(R"(WeightedCh3 needs "weights")");
    }
    const std::vector<Value> own = are_pools ? std::vector<Value>() : items_of(written.weights);
    const std::vector<Value>& given = are_pools ? *written.pool_weights : own;
    while (weights_.size() < std::min(count, given.size())) {
      weights_.push_back(exact_fraction(given[weights_.size()]));
    }
    weights_.resize(count, number(0.5));
  } else if (!is_crc32_ && function != "ch3") {
    written.function.fail(config::quote(written.function.text()) +
                          ": keyway hashes as Ch3, WeightedCh3 and Crc32 do; choose one, and bring "
                          "the new placement in behind a warmup route");
  }
}

void Hashing::describe(Node& target) const {
  add(target, "distribution", text(is_crc32_ ? "crc32" : "ch3"));
  add(target, "hash_stop", text("|#|"));
  if (!salt_.empty()) {
    add(target, "hash_salt", text(salt_));
  }
  if (!weights_.empty()) {
    add(target, "weights", list(weights_));
  }
}

std::string Hashing::suffix() const {
  std::string suffix = is_crc32_ ? "-crc32" : "";
  if (!weights_.empty()) {
    suffix += "-weighted-" + std::to_string(hash_bytes(one_line(list(weights_))) % 10'000);
  }
  return salt_.empty() ? suffix : suffix + "-salt-" + salt_;
}

Node Hashing::over(std::vector<Node> children) const {
  if (children.size() == 1) {
    return std::move(children.front());
  }
  Node route = object({{"type", text("hash")}});
  add(route, "to", list(std::move(children)));
  describe(route);
  return route;
}

}  // namespace keyway::importing
