#include "routing/routes/ends.hpp"

#include "routing/core/async.hpp"
#include "routing/core/background.hpp"

namespace keyway {
namespace {

/// Serves from the process's own store.
class Local final : public Route {
 public:
  explicit Local(std::shared_ptr<Backend> store)
      : Route({}, Manner::direct), store_(std::move(store)) {}

  void send(Call& call) override { store_->send(call); }
  void forget(const Key& key, Forget why) override { store_->forget(key, why); }
  void collect(FlushTargets& targets) const override { targets.required.push_back(store_); }

 private:
  void descend(const Request& request, Walk& walk) const override {
    walk.places.push_back({"local", "local", std::string(request.key.view()), store_.get()});
  }

  std::shared_ptr<Backend> store_;
};

/// A `discover` pool whose name has had no answer yet. Its servers exist all the same and miss
/// writes, which are noted with a placeholder until they are known.
class Undiscovered final : public Route {
 public:
  Undiscovered(const std::string& pool, std::shared_ptr<Backend> placeholder,
               const RouteContext& context, LatestPool latest)
      : Route({}, latest ? Manner::repairing : Manner::direct),
        pool_(pool),
        cause_("no server has been discovered for pool " + pool),
        placeholder_(std::move(placeholder)),
        background_(context.background),
        latest_(std::move(latest)) {}

  void send(Call& call) override {
    if (latest_) {
      answer(call, await_servers(call));
    } else {
      call.answer(failure());
    }
  }
  void forget(const Key& key, Forget why) override { placeholder_->forget(key, why); }
  void collect(FlushTargets& targets) const override { targets.refusal = failure(); }

 private:
  Async<Reply> await_servers(const Call& call) {
    Ptr latest = latest_(pool_);
    for (Wakeup pause(background_); latest.get() == this && !background_.stopped();) {
      co_await pause.wait(std::chrono::milliseconds{1});
      latest = latest_(pool_);
    }
    if (!latest || background_.stopped()) {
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
  std::shared_ptr<Backend> placeholder_;
  Background& background_;
  LatestPool latest_;
};

}  // namespace

Route::Ptr make_local_route(std::shared_ptr<Backend> store) {
  return std::make_shared<Local>(std::move(store));
}

Route::Ptr make_undiscovered_route(const std::string& pool, std::shared_ptr<Backend> placeholder,
                                   const RouteContext& context, LatestPool latest) {
  return std::make_shared<Undiscovered>(pool, std::move(placeholder), context, std::move(latest));
}

}  // namespace keyway
