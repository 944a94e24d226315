#include "tests/unit/simulation/judge.hpp"

#include <algorithm>
#include <set>

namespace keyway::simulation {
namespace {

constexpr auto cause_names = std::to_array<std::string_view>(
    {"cache_may_miss", "chosen_by_user", "server_lost_alone", "copy_raced_delete",
     "overlapping_writes", "awaits_handover", "layouts_differ"});

/// Looks in what happened for the cause of one breach.
class Inquiry {
 public:
  Inquiry(const Breach& breach, const History& history, const World& world, const Terms& terms)
      : kind_(breach.kind),
        entry_(*breach.entry),
        other_(breach.other != nullptr ? *breach.other : entry_),
        origin_(origin_of(entry_, history)),
        history_(history),
        world_(world),
        terms_(terms) {}

  std::optional<Cause> cause() const {
    if (kind_ == Kind::wrong) {
      return std::nullopt;
    }
    if ((kind_ == Kind::error && may_fail()) || (kind_ == Kind::loss && may_miss())) {
      return Cause::cache_may_miss;
    }
    const bool is_fleet = world_.processes().size() > 1;
    if (awaits_handover()) {
      return Cause::awaits_handover;
    }
    if (kind_ == Kind::error || (kind_ == Kind::misplaced && !terms_.loses_writes) ||
        (kind_ == Kind::miscounted && (!is_fleet || (terms_.is_shared && !terms_.loses_writes)))) {
      return std::nullopt;
    }
    if (terms_.loses_writes || (!terms_.is_shared && (is_fleet || kind_ == Kind::disagreement))) {
      return Cause::chosen_by_user;
    }
    if (!is_fleet) {
      return std::nullopt;
    }
    const std::optional<Cause> allowed = excuse();
    const bool has_moved =
        world_.had_layouts_differ(entry_.ended) || (terms_.migrates && kind_ == Kind::two_deciders);
    return allowed || !has_moved ? allowed : Cause::layouts_differ;
  }

 private:
  using Entry = History::Entry;
  using Kind = Breach::Kind;

  /// The store whose value it met, or else itself.
  static const Entry& origin_of(const Entry& entry, const History& history) {
    return entry.sight && entry.sight->store ? history.entries()[*entry.sight->store] : entry;
  }

  static bool overlap(const Entry& one, const Entry& other) {
    return one.began < other.ended && other.began < one.ended;
  }

  /// A write that cannot tell for half a second whether its item was deleted takes it that it was.
  bool may_miss() const {
    const bool has_doubted = !entry_.is_read() && entry_.ended - entry_.began > 500ms;
    return !terms_.loses_nothing || has_doubted ||
           (terms_.may_miss_on_the_move && entry_.is_read() && any_entry([&](const Entry& write) {
              return !write.is_read() && overlap(write, entry_);
            }));
  }

  /// A change is not sent twice, a store that may have run is not called refused, and a replica
  /// that lacks the item cannot speak for one that is silent. A key stays blocked for a while after
  /// a write that got no answer.
  bool may_fail() const {
    if (!terms_.never_fails || !entry_.process->alive()) {
      return true;
    }
    return (entry_.deed == Deed::change || (entry_.stores() && !entry_.is_plain()) ||
            entry_.reply.value.view().ends_with("may hold the item did not answer")) &&
           any_server([&](std::size_t server) {
             return world_.server(server).was_troubled(entry_.process->number(),
                                                       entry_.began - 200ms, entry_.ended);
           });
  }

  /// A write that depends on the stored item fails, or if it is an add is refused, while its
  /// process does without a server, or has yet to rid it of that key.
  bool awaits_handover() const {
    const bool is_refused_add =
        entry_.deed == Deed::add && entry_.reply.status == Status::not_stored;
    const bool has_failed = kind_ == Kind::error && !entry_.is_read() && !entry_.is_plain();
    return (is_refused_add || has_failed) &&
           (terms_.has_refusals || any_server([&](std::size_t server) {
              return entry_.outlook.saw_down_since(server, entry_.began - 200ms) ||
                     world_.server(server).was_troubled(entry_.process->number(), entry_.began - 1s,
                                                        entry_.ended);
            }));
  }

  bool had_trouble_since(const Entry& write) const {
    return write.process != nullptr && any_server([&](std::size_t server) {
             return world_.server(server).was_troubled(write.process->number(), write.began,
                                                       entry_.ended);
           });
  }

  /// Whether the value that it met may have arrived after the write that replaced it.
  bool has_trailed() const {
    return any_entry([&](const Entry& write) {
      const bool made_it = &origin_ != &entry_
                               ? &write == &origin_
                               : (write.deed == Deed::empty || (!entry_.sight && write.stores())) &&
                                     write.began < entry_.ended;
      return made_it && other_.began - write.ended < terms_.lag &&
             (terms_.trails_to_regions ||
              (terms_.trails_to_replicas && (terms_.evicts || had_trouble_since(write))));
    });
  }

  std::optional<Cause> excuse() const {
    const bool is_old = kind_ == Kind::old;
    if (terms_.lag != Duration{} && kind_ != Kind::two_deciders &&
        (!is_old || age() < terms_.lag || has_trailed())) {
      return Cause::chosen_by_user;
    }
    if (kind_ == Kind::two_deciders && terms_.trails_to_replicas && had_trouble_since(origin_)) {
      return Cause::chosen_by_user;
    }
    if (is_old && is_recent() && (terms_.has_refusals || is_lost_alone())) {
      return Cause::server_lost_alone;
    }
    const auto has_raced = [this](const Entry& remove) {
      return remove.deed == Deed::remove && overlap(remove, entry_) && has_raced_copy(remove);
    };
    if (is_old ? has_raced_copy(other_) : kind_ == Kind::two_deciders && any_entry(has_raced)) {
      return Cause::copy_raced_delete;
    }
    return has_overlapping_writes() ? std::optional(Cause::overlapping_writes) : std::nullopt;
  }

  Duration age() const { return entry_.began - other_.ended; }
  bool is_recent() const { return age() < 1s + terms_.lag; }

  bool any_server(const auto& holds) const {
    for (std::size_t server = 0; server < world_.server_count(); ++server) {
      if (holds(server)) {
        return true;
      }
    }
    return false;
  }
  bool any_entry(const auto& holds) const { return std::ranges::any_of(history_.entries(), holds); }

  /// The keys that a server has missed stay blocked for a while after its trouble.
  bool has_lost(const Entry& entry, std::size_t server) const {
    return entry.process != nullptr &&
           (world_.server(server).was_troubled(entry.process->number(), entry.began - 500ms,
                                               entry.ended) ||
            entry.outlook.saw_down_since(server, entry.began));
  }

  /// The writer had lost a server. A reader that has done without it since, or was started later,
  /// is not excused.
  bool is_lost_alone() const {
    return any_server([&](std::size_t server) {
      const bool has_heard =
          entry_.process != nullptr && (entry_.process->started() > other_.ended ||
                                        entry_.outlook_before.asked_since(server, other_.ended));
      return has_lost(other_, server) && !has_heard;
    });
  }

  /// A copy is undone before the request that made it is answered.
  bool has_raced_copy(const Entry& remove) const {
    return !remove.stores() && remove.deed != Deed::change && any_entry([&](const Entry& copier) {
      return copier.process != nullptr && copier.process != remove.process && !copier.is_plain() &&
             copier.began < remove.ended && copier.ended >= entry_.began &&
             (kind_ == Kind::old || (&copier != &entry_ && &copier != &other_));
    });
  }

  /// A store that is under way can win over a change that has built on it, since a copy can bring
  /// its value to the authority first. And readers may differ for a second on a store and a change.
  bool has_overlapping_writes() const {
    if (!entry_.sight || (kind_ != Kind::old && kind_ != Kind::two_deciders)) {
      return false;
    }
    if (other_.deed == Deed::change) {
      return &origin_ != &entry_ && origin_.ended > std::min(other_.began, entry_.began);
    }
    return is_recent() && other_.stores() && any_entry([&](const Entry& change) {
             return change.deed == Deed::change && entry_.sight->changes[change.detail] != 0 &&
                    overlap(change, other_);
           });
  }

  Kind kind_;
  const Entry& entry_;
  const Entry& other_;
  const Entry& origin_;
  const History& history_;
  const World& world_;
  const Terms& terms_;
};

}  // namespace

std::string Judge::verdict(const History& history, const World& world, const Terms& terms) {
  std::set<Cause> causes;
  for (const Breach& breach : breaches_in(history)) {
    const std::optional<Cause> cause = Inquiry(breach, history, world, terms).cause();
    if (!cause) {
      return history.key() + ", operation " + std::to_string(breach.entry->number) + " " +
             breach.words + "\n" + history.text() + world.text();
    }
    causes.insert(*cause);
  }
  for (const Cause cause : causes) {
    ++counts_[cause];
  }
  return {};
}

std::size_t Judge::count(Cause cause) const {
  return counts_.contains(cause) ? counts_.at(cause) : 0;
}

std::string Judge::tally() const {
  std::string text;
  for (const auto& [cause, count] : counts_) {
    text += std::string(cause_names.at(static_cast<std::size_t>(cause))) + " " +
            std::to_string(count) + "; ";
  }
  return text;
}

}  // namespace keyway::simulation
