#include "routing/routes/rewrite.hpp"

#include <algorithm>
#include <array>
#include <optional>

#include "common/buffer/transit.hpp"
#include "routing/core/reserved_keys.hpp"
#include "routing/placement/routing_prefix.hpp"
#include "routing/routes/parts.hpp"
#include "routing/routes/ttl_cap.hpp"

namespace keyway {
namespace {

/// A changed request, whose reply is the original's.
class Rewritten final : public Call, public transit::Allocated {
 public:
  explicit Rewritten(Call& original)
      : Call(original.request, original.directives), original_(original) {}

  void finish() override {
    const std::unique_ptr<Rewritten> self(this);
    original_.answer(std::move(reply));
  }

 private:
  Call& original_;
};

/// A delete keeps its own, which only says how long a stale item stays.
void replace_ttl(Request& request, Expiry expiry) {
  if (request.operation() == Operation::store ||
      (request.expiry && request.operation() != Operation::remove)) {
    request.expiry = expiry;
  }
}

}  // namespace

/// Changes the key and shortens the time to live. A reply holds no key, so the client sees its own.
class RewriteRoute::Running final : public Route {
 public:
  Running(const RewriteRoute& settings, const RouteParts& parts)
      : Route({parts.child(settings.to)}, Manner::direct),
        settings_(settings),
        reaches_pool_(config::reaches_pool(settings.to)),
        scheduler_(parts.context.scheduler) {}

  void send(Call& call) override {
    const std::optional<Key> key = rewrite(call.request.key);
    if (!key) {
      call.answer(Reply::invalid(bad_key));
      return;
    }
    auto rewritten = std::make_unique<Rewritten>(call);
    rewritten->request.key = *key;
    if (settings_.ttl) {
      replace_ttl(rewritten->request, Expiry{settings_.ttl->count()});
    }
    cap_ttl(rewritten->request, settings_.max_ttl, scheduler_.now());
    to_.send(*rewritten.release());
  }

  void forget(const Key& key, Forget why) override {
    if (const std::optional<Key> rewritten = rewrite(key)) {
      to_.forget(*rewritten, why);
    }
  }

  void collect(FlushTargets& targets) const override {
    if (!settings_.add_prefix.empty()) {
      targets.refusal =
          Reply::invalid("flush_all not allowed: add_prefix shares a pool with other keys");
    }
    to_.collect(targets);
  }

  Spellings spellings() const override {
    const Spellings below = to_.spellings();
    Spellings above;
    respell(below, "", settings_.add_prefix, above);
    respell(below, settings_.strip_prefix, settings_.add_prefix, above);
    return above;
  }

 private:
  static constexpr std::string_view bad_key =
      "key is keyway's own, empty or over 250 bytes once rewritten";

  std::optional<Key> rewrite(const Key& key) const {
    std::string_view rest = key.view();
    if (rest.starts_with(settings_.strip_prefix)) {
      rest.remove_prefix(settings_.strip_prefix.size());
    }
    const std::size_t size = settings_.add_prefix.size() + rest.size();
    if (size == 0 || size > Key::max_size) {
      return std::nullopt;
    }
    std::array<char, Key::max_size> bytes{};
    std::ranges::copy(rest, std::ranges::copy(settings_.add_prefix, bytes.data()).out);
    Key rewritten({bytes.data(), size});
    if (reaches_pool_ && is_reserved(rewritten.view()) && !is_reserved(key.view())) {
      return std::nullopt;
    }
    const std::string_view aside =
        settings_.routing_prefix ? *settings_.routing_prefix : key.aside();
    return rewritten.set_aside(aside) ? std::optional(rewritten) : std::nullopt;
  }

  void descend(const Request& request, Walk& walk) const override {
    const std::optional<Key> key = rewrite(request.key);
    if (!key) {
      walk.note("refused: " + std::string(bad_key));
      return;
    }
    walk.note("key becomes " + std::string(key->view()));
    Request rewritten = request;
    rewritten.key = *key;
    to_.walk(rewritten, walk);
  }

  RewriteRoute settings_;
  bool reaches_pool_;
  Route& to_ = *children().front();
  const Scheduler& scheduler_;
};

std::string RewriteRoute::rewriting() const {
  return (strip_prefix.empty() && add_prefix.empty() ? "" : strip_prefix + " " + add_prefix + " ") +
         routing_prefix.value_or("");
}

config::Setting RewriteRoute::declare_routing_prefix(std::string& target) {
  return setting::text("routing_prefix", target,
                       "What a pool with keep_routing_prefix sends, in place of the key's own.")
      .steering()
      .on_page("routing prefix ")
      .then([&target](const config::Reading& in) {
        if (!target.empty() && !is_routing_prefix(target)) {
          in.value.reject("empty, or of the form /region/cluster/");
        }
      });
}

config::Setting RewriteRoute::declare_prefix(std::string_view key, std::string& target,
                                             std::string_view meaning) {
  return setting::text(key, target, meaning)
      .steering()
      .with_rules(R"("maxLength": )" + std::to_string(Key::max_size - 1))
      .then([&target](const config::Reading& in) {
        if (target.size() >= Key::max_size) {
          in.value.fail("leaves no room in a key of " + std::to_string(Key::max_size) + " bytes");
        }
      });
}

void RewriteRoute::require_printable(const config::Reading& in) {
  if (std::ranges::any_of(in.value.text(), [](unsigned char byte) { return byte <= ' '; })) {
    in.value.reject("free of spaces and control characters");
  }
}

template config::RouteType config::route_type<RewriteRoute>();

}  // namespace keyway
