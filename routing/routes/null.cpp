#include "routing/routes/parts.hpp"

namespace keyway {

struct NullRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "null";
  static constexpr std::string_view sentence = "Misses every read and discards every write.";

  bool stored = true;

  config::Settings declare() override {
    return {setting::flag("stored", stored, "Whether a set or add is answered STORED.")
                .hidden_if(stored)};
  }
  config::Nature nature(const config::Route& /*self*/) const override {
    return {.keeps_order = true,
            .loss =
                "a null route discards writes, so a value stored elsewhere for its keys stays as "
                "it was"};
  }
};

/// Answers as a cache that is always empty: a set or add succeeds and is gone at once.
class NullRoute::Running final : public Route {
 public:
  Running(const NullRoute& settings, const RouteParts& parts)
      : Route(parts.context), stored_(settings.stored) {}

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

template config::RouteType config::route_type<NullRoute>();

}  // namespace keyway
