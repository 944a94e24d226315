#pragma once

#include <compare>
#include <set>
#include <string>
#include <string_view>

namespace keyway {

/// One way in which the start of a key may differ between a server and a route above it.
struct Spelling {
  std::string stored;
  std::string given;

  auto operator<=>(const Spelling&) const = default;
};

using Spellings = std::set<Spelling>;

/// Adds to `above` what each of `below` becomes for a route that replaces a key's prefix `taken`
/// with `put`. It adds no more once `above` has thousands.
void respell(const Spellings& below, std::string_view taken, std::string_view put,
             Spellings& above);

}  // namespace keyway
