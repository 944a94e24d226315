#include "routing/inspection/locate.hpp"

#include "routing/route_builder.hpp"

namespace keyway {
namespace {

class InertBackend final : public Backend {
 public:
  explicit InertBackend(WriteClock& clock) : Backend(ServerId::none, clock) {}

  bool available() const override { return true; }

 private:
  void submit(Call& call) override {
    call.reply = Reply::failure(Fault::refused, "these routes are only walked");
    complete(call);
  }
  void drop(const Key& /*key*/, Forget /*why*/) override {}
};

}  // namespace

Locator::Locator(std::shared_ptr<const config::Config> config, const config::RoutePtr& route)
    : plan_(std::move(config)) {
  const auto inert = [this](const auto&...) { return std::make_shared<InertBackend>(clock_); };
  const RouteContext context{scheduler_, counters_, locks_, clock_, background_,
                             marks_,     notes_,    lags_,  ids_,   outages_};
  root_ = RouteBuilder(plan_, context, inert(), inert).build(route);
}

Walk Locator::locate(Command command, const Key& key) const {
  Request request{.command = command, .key = key};
  request.want.cas = command == Command::gets || command == Command::gats;
  if (command == Command::gat || command == Command::gats || command == Command::touch) {
    request.expiry = Expiry{};
  }
  scheduler_.advance(read_clock());
  Walk walk;
  root_->walk(request, walk);
  return walk;
}

}  // namespace keyway
