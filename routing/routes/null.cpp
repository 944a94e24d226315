#include "routing/routes/null.hpp"

#include "routing/routes/parts.hpp"

namespace keyway {

/// Answers as a cache that is always empty: a set or add succeeds and is gone at once.
class NullRoute::Running final : public Route {
 public:
  Running(const NullRoute& settings, const RouteParts& /*parts*/)
      : Route({}, Manner::direct), stored_(settings.stored) {}

  void send(Call& call) override {
    call.answer({.status = outcome(call.request),
                 .size = static_cast<std::uint32_t>(call.request.value.size())});
  }

 private:
  Status outcome(const Request& request) const {
    if (request.operation() == Operation::store && !stored_) {
      return Status::not_stored;
    }
    if (request.operation() == Operation::store && request.create) {
      return Status::ok;
    }
    if (request.operation() != Operation::store || request.cas) {
      return Status::not_found;
    }
    const bool needs_no_item = request.mode == StoreMode::set || request.mode == StoreMode::add;
    return needs_no_item ? Status::ok : Status::not_stored;
  }

  void descend(const Request& /*request*/, Walk& walk) const override { walk.note("discarded"); }

  bool stored_;
};

std::string NullRoute::hazard(const config::Config& /*config*/,
                              const config::Route& /*self*/) const {
  return "a null route discards writes, so a value stored elsewhere for its keys stays as it was";
}

template config::RouteType config::route_type<NullRoute>();

}  // namespace keyway
