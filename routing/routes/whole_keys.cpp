#include "routing/routes/whole_keys.hpp"

#include <algorithm>
#include <array>

#include "routing/core/async.hpp"
#include "routing/placement/routing_prefix.hpp"

namespace keyway {
namespace {

/// Behind the pool, one item has many spellings. So the WriteClock is kept here as well, by the key
/// without any prefix.
class WholeKeys final : public Route {
 public:
  explicit WholeKeys(const Ptr& pool) : Route(pool->context(), {pool}) {}

  void send(Call& call) override { answer(call, send_whole(call)); }

  Absence absence(const Key& key) const override { return pool_.absence(whole(key)); }

  void forget(const Key& key, Forget why) override {
    pool_.forget(whole(key), why);
    clock_.tick(item_of(whole(key)));
  }

 private:
  static Key whole(const Key& key) {
    std::array<char, Key::max_size> bytes{};
    char* const rest = std::ranges::copy(key.aside(), bytes.data()).out;
    return Key({bytes.data(), std::ranges::copy(key.view(), rest).out});
  }
  static Key item_of(const Key& key) { return Key(without_routing_prefix(key.view())); }

  Async<Reply> send_whole(const Call& call) {
    Subcall sent(call.request, call.directives);
    sent.change_key(whole(call.request.key), true);
    const Key item = item_of(sent.request.key);
    const WriteStamp stamp = call.directives.stamped ? clock_.stamp(item) : WriteStamp{};
    co_await sent.ask(pool_);
    if (call.request.is_write()) {
      clock_.tick(item);
    }
    sent.reply.stamp = stamp;
    co_return std::move(sent.reply);
  }

  void descend(const Request& request, Walk& walk) const override {
    Request sent = request;
    sent.key = whole(request.key);
    pool_.walk(sent, walk);
  }

  Route& pool_ = *children().front();
  WriteClock& clock_ = context().write_clock;
};

}  // namespace

Route::Ptr with_whole_keys(const Route::Ptr& pool) {
  pool->set_label("with the key's routing prefix");
  return std::make_shared<WholeKeys>(pool);
}

}  // namespace keyway
