#include "routing/core/reserved_keys.hpp"

namespace keyway {

Key key_of_copy(const Key& key, std::uint64_t name) {
  constexpr std::size_t longest_whole = 128;
  constexpr std::size_t longest_ending = 77;
  std::string ending = ":keyway:2:copy:" + std::to_string(name);
  std::string_view start = key.view();
  if (start.size() > longest_whole) {
    // Nobody can choose keys that collide, for the second hash depends on the name.
    const std::uint64_t salted = hash_bytes(std::string(ending).append(start));
    ending += ":" + std::to_string(key.hash()) + ":" + std::to_string(salted);
    start.remove_suffix(longest_ending);
  }
  Key copy(ending.insert(0, start));
  copy.set_aside(key.aside());
  return copy;
}

}  // namespace keyway
