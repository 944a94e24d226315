#pragma once

#include <map>
#include <string>
#include <string_view>

#include "proxy/sharing/record.hpp"

namespace keyway::sharing {

/// One fleet's part of a keeper's item.
struct Section {
  bool operator==(const Section&) const = default;

  /// The keepers that have it, each with a hash of the address by which its writer reaches that.
  std::map<MemberId, std::uint64_t> homes;
  Record record;
};

/// A keeper's item: the sections of all fleets that use the server, by their ids.
using Sheet = std::map<std::uint64_t, Section>;

/// The format is in docs/formats.md.
std::string sheet_text(const Sheet& sheet);
/// It is empty if the text is damaged.
Sheet read_sheet(std::string_view text);

}  // namespace keyway::sharing
