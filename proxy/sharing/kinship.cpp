#include "proxy/sharing/kinship.hpp"

#include <algorithm>

namespace keyway::sharing {
namespace {

constexpr std::size_t most_sections = 16;
constexpr std::size_t most_homes = 8;

std::uint64_t address_of(const Member& member) {
  return hash_bytes(member.state->address);
}

bool has_outage(const Section& section) {
  return std::ranges::any_of(section.record, [](const auto& each) {
    return !each.second.course.is_settled() || each.second.has_logs();
  });
}

}  // namespace

Kinship::Likeness Kinship::judge(std::uint64_t id, const Section& section,
                                 std::span<const KeeperPtr> keepers) const {
  // Its other homes have only taken the place of one of these for a while.
  const auto has_it = [id](const KeeperPtr& keeper) { return keeper->sheet().contains(id); };
  if (keepers_.are_complete() && std::ranges::all_of(keepers, has_it)) {
    return Likeness::kin;
  }
  Likeness likeness = Likeness::kin;
  for (const auto& [name, address] : section.homes) {
    const auto member = roster_.members.find(name);
    if (member == roster_.members.end() || address_of(member->second) == address) {
      continue;
    }
    const auto keeper = std::ranges::find(keepers, name, &Keeper::id);
    // One that has nothing may have restarted in that outage.
    if (keeper == keepers.end() || ((*keeper)->sheet().empty() && has_outage(section))) {
      likeness = Likeness::possible;
    } else if (!(*keeper)->sheet().contains(id)) {
      return Likeness::foreign;
    }
  }
  return likeness;
}

bool Kinship::review(std::span<const KeeperPtr> keepers, bool are_all_heard) {
  const std::size_t known = kin_.size();
  std::map<std::pair<bool, std::uint64_t>, const Section*> possible;
  for (const KeeperPtr& keeper : keepers) {
    for (const auto& [id, section] : keeper->sheet()) {
      const Likeness likeness = kin_.contains(id) ? Likeness::kin : judge(id, section, keepers);
      if (likeness == Likeness::kin && kin_.size() < most_sections) {
        kin_.insert(id);
      } else if (likeness == Likeness::possible) {
        possible.emplace(std::pair(!has_outage(section), id), &section);
      }
    }
  }
  if (!own_ && are_all_heard && !keepers.empty()) {
    if (kin_.empty() && !possible.empty()) {
      kin_.insert(possible.begin()->first.second);
      homes_ = possible.begin()->second->homes;
    } else if (kin_.empty()) {
      // Those that start at the same moment then have the same.
      std::uint64_t id = 0;
      for (const auto& [name, member] : roster_.members) {
        id = Absence::mix(id, address_of(member));
      }
      kin_.insert(id);
    }
    own_ = *kin_.begin();
  }
  std::erase_if(homes_, [&](const auto& each) {
    return !roster_.members.contains(each.first) || homes_.size() > most_homes;
  });
  for (const KeeperPtr& keeper : keepers) {
    homes_[keeper->id()] = address_of(keeper->member());
  }
  return kin_.size() != known;
}

Record Kinship::record_in(const Sheet& sheet) const {
  Record record;
  for (const auto& [id, section] : sheet) {
    if (kin_.contains(id)) {
      merge(record, section.record);
    }
  }
  return record;
}

bool Kinship::is_on(const Sheet& sheet) const {
  const auto own = own_ ? sheet.find(*own_) : sheet.end();
  return own != sheet.end() && std::ranges::all_of(sheet, [&](const auto& each) {
           return each.first == own->first || !kin_.contains(each.first) ||
                  each.second.record == own->second.record;
         });
}

Sheet Kinship::with(Sheet sheet, const Record& record) const {
  const std::uint64_t own = own_.value_or(0);
  // Those that are in use are written again.
  if (!sheet.contains(own) && sheet.size() >= most_sections) {
    std::erase_if(sheet, [](const auto& each) { return !has_outage(each.second); });
  }
  for (auto& [id, section] : sheet) {
    if (kin_.contains(id)) {
      section.record = record;
    }
  }
  sheet[own] = {homes_, record};
  return sheet;
}

}  // namespace keyway::sharing
