#include "routing/routes/routes.hpp"

namespace keyway {
namespace {

/// Answers as a cache that is always empty: a set or add succeeds and is gone at once.
class Null final : public Route {
 public:
  Null() : Route({}, Manner::direct) {}

  void send(Call& call) override { call.answer(Reply::of(outcome(call.request))); }

 private:
  static Status outcome(const Request& request) {
    if (request.operation() != Operation::store || request.cas) {
      return Status::not_found;
    }
    const bool needs_no_item = request.mode == StoreMode::set || request.mode == StoreMode::add;
    return needs_no_item ? Status::ok : Status::not_stored;
  }

  void descend(const Request& /*request*/, Walk& walk) const override { walk.note("discarded"); }
};

}  // namespace

Route::Ptr make_route(const config::NullRoute& /*settings*/) {
  return std::make_shared<Null>();
}

}  // namespace keyway
