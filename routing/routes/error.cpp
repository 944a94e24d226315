#include <algorithm>

#include "routing/routes/parts.hpp"

namespace keyway {

struct ErrorRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "error";
  static constexpr std::string_view sentence = "Refuses every request.";
  static constexpr config::Role role = config::Role::refuses;

  std::string message = "refused by the route";

  config::Settings declare() override {
    return {setting::text("message", message, "One line for the client.")
                .then(require_one_line)
                .with_rules(R"("minLength": 1, "maxLength": 200)")
                .on_page_as(message)};
  }
  config::Nature nature(const config::Route& /*self*/) const override {
    return {.keeps_order = true};
  }

  static void require_one_line(const config::Reading& in) {
    const std::string_view line = in.value.text();
    const auto is_control = [](unsigned char byte) { return byte < ' ' || byte == 0x7f; };
    if (in.value.is(config::Node::Kind::string) &&
        (line.empty() || line.size() > 200 || std::ranges::any_of(line, is_control))) {
      in.value.reject("one line of 1 to 200 bytes");
    }
  }
};

class ErrorRoute::Running final : public Route {
 public:
  Running(const ErrorRoute& settings, const RouteParts& parts)
      : Route(parts.context), message_(settings.message) {}

  void send(Call& call) override { call.answer(Reply::failure(Fault::refused, message_)); }

 private:
  void descend(const Request& /*request*/, Walk& walk) const override {
    walk.note("refused: " + message_);
  }

  std::string message_;
};

Route::Ptr RouteParts::child_or_refusal(const config::RoutePtr& route, std::string message) const {
  ErrorRoute refusal;
  refusal.message = std::move(message);
  return route ? child(route) : std::make_shared<ErrorRoute::Running>(refusal, *this);
}

template config::RouteType config::route_type<ErrorRoute>();

}  // namespace keyway
