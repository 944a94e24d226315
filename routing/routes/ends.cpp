#include "routing/routes/ends.hpp"

#include "routing/core/async.hpp"

namespace keyway {
namespace {

/// A `discover` pool whose name has had no answer yet. Its servers exist all the same and miss
/// writes, which are noted with a placeholder until they are known.
class Undiscovered final : public PlaceRoute {
 public:
  Undiscovered(const std::string& pool, std::shared_ptr<Backend> placeholder,
               const RouteContext& context, LatestPool latest)
      : PlaceRoute({}, std::move(placeholder), context),
        pool_(pool),
        cause_("no server has been discovered for pool " + pool),
        latest_(std::move(latest)) {}

  void send(Call& call) override { answer(call, await_servers(call)); }
  void collect(FlushTargets& targets) const override { targets.refusal = failure(); }

 private:
  Async<Reply> await_servers(const Call& call) {
    Ptr latest = latest_ ? latest_(pool_) : nullptr;
    for (Wakeup pause(context().background);
         latest.get() == this && !context().background.stopped();) {
      co_await pause.wait(std::chrono::milliseconds{1});
      latest = latest_(pool_);
    }
    if (!latest || context().background.stopped()) {
      co_return failure();
    }
    Subcall attempt(call.request, call.directives);
    co_await attempt.ask(*latest);
    co_return std::move(attempt.reply);
  }

  Reply failure() const { return Reply::failure(Fault::refused, cause_); }

  void descend(const Request& /*request*/, Walk& walk) const override {
    walk.note("refused: " + cause_);
  }

  std::string pool_;
  std::string cause_;
  LatestPool latest_;
};

}  // namespace

Route::Ptr make_undiscovered_route(const std::string& pool, std::shared_ptr<Backend> placeholder,
                                   const RouteContext& context, LatestPool latest) {
  return std::make_shared<Undiscovered>(pool, std::move(placeholder), context, std::move(latest));
}

}  // namespace keyway
