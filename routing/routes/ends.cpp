#include "routing/routes/ends.hpp"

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
  Undiscovered(const std::string& pool, std::shared_ptr<Backend> placeholder)
      : Route({}, Manner::direct),
        cause_("no server has been discovered for pool " + pool),
        placeholder_(std::move(placeholder)) {}

  void send(Call& call) override { call.answer(failure()); }
  void forget(const Key& key, Forget why) override { placeholder_->forget(key, why); }
  void collect(FlushTargets& targets) const override { targets.refusal = failure(); }

 private:
  Reply failure() const { return Reply::failure(Fault::refused, cause_); }

  void descend(const Request& /*request*/, Walk& walk) const override {
    walk.note("refused: " + cause_);
  }

  std::string cause_;
  std::shared_ptr<Backend> placeholder_;
};

}  // namespace

Route::Ptr make_local_route(std::shared_ptr<Backend> store) {
  return std::make_shared<Local>(std::move(store));
}

Route::Ptr make_undiscovered_route(const std::string& pool, std::shared_ptr<Backend> placeholder) {
  return std::make_shared<Undiscovered>(pool, std::move(placeholder));
}

}  // namespace keyway
