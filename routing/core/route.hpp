#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "common/counters.hpp"
#include "common/scheduler.hpp"
#include "routing/core/backend.hpp"
#include "routing/core/call.hpp"
#include "routing/core/spellings.hpp"

namespace keyway {

class Background;
class KeyLocks;
class Lags;
class Marks;
class NoteBarrier;
class UniqueIds;

/// What a worker lends its routes. It outlives them.
struct RouteContext {
  Scheduler& scheduler;
  Counters& counters;
  KeyLocks& locks;
  WriteClock& write_clock;
  Background& background;
  Marks& marks;
  NoteBarrier& notes;
  Lags& lags;
  UniqueIds& ids;
};

/// Where a request would go if every server were healthy.
struct Walk {
  struct Step {
    std::size_t depth;
    std::string text;
  };
  struct Place {
    std::string pool;
    std::string server;
    /// As the server sees it.
    std::string key;
    Backend* backend = nullptr;
    /// A read comes here only if the places before it fail, and not if one misses.
    bool stand_in = false;
  };

  /// Adds a step under the route that is being walked.
  void note(std::string text) {
    if (!every_place) {
      steps.push_back({depth, std::move(text)});
    }
  }

  /// To find, in order, every place that may answer a read, healthy or not. No steps are noted.
  bool every_place = false;
  std::vector<Step> steps;
  std::vector<Place> places;
  std::size_t depth = 0;
};

/// What a `flush_all` would reach.
struct FlushTargets {
  /// To find instead only the places that a listing of keys can show items of.
  bool only_listed = false;
  std::vector<std::shared_ptr<Backend>> required;
  /// Those that a resized pool no longer has. They count unless they turn out to be down.
  std::vector<std::shared_ptr<Backend>> former;
  /// Shadows: their outcome does not count.
  std::vector<std::shared_ptr<Backend>> optional;
  /// The answer, if the flush must not be sent at all.
  std::optional<Reply> refusal;
};

/// One node of one worker's routing table.
class Route : public std::enable_shared_from_this<Route> {
 public:
  using Ptr = std::shared_ptr<Route>;

  virtual ~Route() = default;

  /// Finishes `call`, now or later. The caller keeps the route alive until then.
  virtual void send(Call& call) = 0;

  /// Backend::forget, for every place under this route that could serve `key`.
  virtual void forget(const Key& key, Forget why);

  virtual void collect(FlushTargets& targets) const;

  void walk(const Request& request, Walk& walk) const;

  /// Every way in which it and the routes under it may change a key.
  virtual Spellings spellings() const;

  /// Whether two requests for one key take effect in the order sent, without the first being
  /// waited for. That holds when each goes to one fixed place in one step.
  bool keeps_order() const { return manner_ == Manner::direct; }
  /// Whether it, or a route under it, copies items from one place to another.
  bool repairs() const { return manner_ == Manner::repairing; }

  /// How `walk` names this route.
  void set_label(std::string label) { label_ = std::move(label); }

 protected:
  /// Each implies less than the one before. A route has the last of its own and its children's.
  enum class Manner : std::uint8_t { direct, stepwise, repairing };

  Route(const std::vector<Ptr>& children, Manner manner);

  /// Adds a child.
  Route& adopt(const Ptr& child);
  /// Walks the children that `request` would go to. The default is the first.
  virtual void descend(const Request& request, Walk& walk) const;

  /// When a read goes on to a later child.
  enum class Onward : std::uint8_t { after_miss, after_failure };
  /// Walks the first child, and under `every_place` the others too.
  void descend_in_turn(const Request& request, Walk& walk, Onward onward) const;

  const std::vector<Ptr>& children() const { return children_; }

 private:
  std::vector<Ptr> children_;
  Manner manner_;
  std::string label_;
};

}  // namespace keyway
