#include "routing/routes/routes.hpp"

namespace keyway {
namespace {

/// Refuses every request.
class Error final : public Route {
 public:
  explicit Error(std::string message) : Route({}, Manner::direct), message_(std::move(message)) {}

  void send(Call& call) override { call.answer(Reply::failure(Fault::refused, message_)); }

 private:
  void descend(const Request& /*request*/, Walk& walk) const override {
    walk.note("refused: " + message_);
  }

  std::string message_;
};

}  // namespace

Route::Ptr make_route(const config::ErrorRoute& settings) {
  return std::make_shared<Error>(settings.message);
}

}  // namespace keyway
