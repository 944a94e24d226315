#include <algorithm>
#include <array>
#include <optional>

#include "routing/copying/item.hpp"
#include "routing/core/reserved_keys.hpp"
#include "routing/placement/routing_prefix.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

struct RewriteRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "rewrite";
  static constexpr std::string_view sentence = "Changes keys and shortens TTLs.";

  config::RoutePtr to;
  std::string strip_prefix;
  std::string add_prefix;
  std::optional<std::string> routing_prefix;
  std::chrono::seconds max_ttl{0};
  std::optional<std::chrono::seconds> ttl;

  config::Settings declare() override {
    return {
        setting::child("to", to, "For the changed requests.").required().on_page_as(""),
        declare_prefix("strip_prefix", strip_prefix, "Taken off keys that have it.")
            .on_page("strip "),
        declare_prefix("add_prefix", add_prefix, "Then put before each key.")
            .then(require_printable)
            .on_page("add "),
        setting::optional(routing_prefix, declare_routing_prefix),
        setting::whole("max_ttl_s", max_ttl, {0, setting::longest_ttl_s}, "Caps TTLs. 0 is no cap.")
            .on_page("TTL up to ", " s"),
        setting::optional(ttl, declare_ttl).without_default()};
  }

  config::Nature nature(const config::Route& /*self*/) const override {
    std::vector<config::KeyChange> changes{{strip_prefix, add_prefix, routing_prefix}};
    if (!strip_prefix.empty()) {
      changes.push_back({"", add_prefix, routing_prefix});
    }
    return {.keeps_order = true, .changes = {changes}};
  }
  static config::Setting declare_ttl(std::chrono::seconds& target) {
    return setting::whole(
               "ttl_s", target, {0, setting::longest_ttl_s},
               "The TTL of every store and touch, in place of the client's. 0 is no expiry.")
        .on_page("TTL ", " s");
  }

  static config::Setting declare_prefix(std::string_view key, std::string& target,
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

  static config::Setting declare_routing_prefix(std::string& target) {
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

  static void require_printable(const config::Reading& in) {
    if (std::ranges::any_of(in.value.text(), [](unsigned char byte) { return byte <= ' '; })) {
      in.value.reject("free of spaces and control characters");
    }
  }
};

namespace {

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
      : Route(parts.context, {parts.child(settings.to)}),
        settings_(settings),
        reaches_pool_(!parts.traits_of(parts.self).pools.empty()),
        is_under_lock_(parts.traits_of(parts.self).is_under_lock) {}

  void send(Call& call) override { send_changed(call); }

  Absence absence(const Key& key) const override {
    const std::optional<Key> rewritten = rewrite(key);
    return rewritten ? to_.absence(*rewritten) : Absence::of_nothing();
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

 private:
  static constexpr std::string_view bad_key =
      "key is keyway's own, empty or over 250 bytes once rewritten";

  Detached send_changed(Call& call) {
    const std::optional<Key> key = rewrite(call.request.key);
    if (!key) {
      call.answer(Reply::invalid(bad_key));
      co_return;
    }
    Subcall changed(call.request, call.directives);
    changed.change_key(*key, is_under_lock_);
    if (settings_.ttl) {
      replace_ttl(changed.request, Expiry{settings_.ttl->count()});
    }
    cap_ttl(changed.request, settings_.max_ttl, context().scheduler.now());
    co_await changed.ask(to_);
    call.answer(std::move(changed.reply));
  }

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
  bool is_under_lock_;
  Route& to_ = *children().front();
};

template config::RouteType config::route_type<RewriteRoute>();

}  // namespace keyway
