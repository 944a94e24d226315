#pragma once

#include <optional>
#include <set>
#include <span>

#include "proxy/sharing/keepers.hpp"

namespace keyway::sharing {

/// Tells this fleet's sections from those of another that shares a keeper, and may use the same
/// names for other servers.
///
/// A section says which keepers have it. Where this process has one of those names at another
/// address, that is the same server only if the section is found there. A fleet has several
/// sections if a process has started while the record was gone. Each process then writes all that
/// it knows.
class Kinship {
 public:
  Kinship(Roster& roster, const Keepers& keepers) : roster_(roster), keepers_(keepers) {}

  /// Looks at the sections of those that answer. With `are_all_heard`, it takes or starts one for
  /// this process to write, if there is none yet. True if it has found more kin.
  bool review(std::span<const KeeperPtr> keepers, bool are_all_heard);
  bool has_section() const { return own_.has_value(); }

  /// What the sheet says of this fleet.
  Record record_in(const Sheet& sheet) const;
  /// Whether it has this process's section, and the fleet's others say the same.
  bool is_on(const Sheet& sheet) const;
  Sheet with(Sheet sheet, const Record& record) const;

 private:
  enum class Likeness : std::uint8_t { foreign, possible, kin };

  Likeness judge(std::uint64_t id, const Section& section,
                 std::span<const KeeperPtr> keepers) const;

  Roster& roster_;
  const Keepers& keepers_;
  std::optional<std::uint64_t> own_;
  std::set<std::uint64_t> kin_;
  std::map<MemberId, std::uint64_t> homes_;
};

}  // namespace keyway::sharing
