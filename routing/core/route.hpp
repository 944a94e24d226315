#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "common/buffer/transit.hpp"
#include "common/counters.hpp"
#include "common/scheduler.hpp"
#include "routing/config/traits.hpp"
#include "routing/core/backend.hpp"
#include "routing/core/background.hpp"
#include "routing/core/outages.hpp"

namespace keyway {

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
  const Outages& outages;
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

  /// That of all the places under it which could decide a write of `key`.
  virtual Absence absence(const Key& key) const;

  /// Itself, unless all that it does is to hand the request, unchanged, to one child.
  virtual Route& taker_of(const Request& /*request*/) { return *this; }

  virtual void collect(FlushTargets& targets) const;

  void walk(const Request& request, Walk& walk) const;

  const RouteContext& context() const { return context_; }
  /// For work that goes on after the answer. It keeps the route alive.
  Background::Task background_task() {
    return Background::Task(context_.background, shared_from_this());
  }

  // See config::Traits.
  void set_traits(const config::Traits& traits);
  bool keeps_order() const { return keeps_order_; }
  bool repairs() const { return copies_ != config::Copies::never; }

  /// How `walk` names this route.
  void set_label(std::string label) { label_ = std::move(label); }

 protected:
  explicit Route(const RouteContext& context, std::vector<Ptr> children = {})
      : context_(context), children_(std::move(children)) {}

  /// Adds a child.
  Route& adopt(const Ptr& child) { return *children_.emplace_back(child); }
  /// Walks the children that `request` would go to. The default is the first.
  virtual void descend(const Request& request, Walk& walk) const;

  /// When a read goes on to a later child.
  enum class Onward : std::uint8_t { after_miss, after_failure };
  /// Walks the first child, and under `every_place` the others too.
  void descend_in_turn(const Request& request, Walk& walk, Onward onward) const;

  const std::vector<Ptr>& children() const { return children_; }

 private:
  friend class WriteScope;

  RouteContext context_;
  std::vector<Ptr> children_;
  config::Copies copies_ = config::Copies::never;
  bool keeps_order_ = true;
  bool locks_ = false;
  bool first_only_ = false;
  bool covers_ = false;
  std::string label_;
};

/// Some routes, for the time of one request.
using Routes = std::vector<Route::Ptr, transit::Allocator<Route::Ptr>>;

}  // namespace keyway
