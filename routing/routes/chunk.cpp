#include <algorithm>

#include "routing/chunks/writer.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

struct ChunkRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "chunk";
  static constexpr std::string_view sentence = "Stores large values in pieces.";

  config::RoutePtr to;
  /// The default leaves room for the key and the rest of an item in memcached's 1 MiB.
  std::size_t size_kb = 1000;

  config::Settings declare() override {
    return {setting::child("to", to, "For the values and their pieces.").required().on_page_as(""),
            setting::whole("size_kb", size_kb, {1, 1 << 20},
                           "A value over this many KiB is stored in pieces of that size.")
                .on_page("pieces of ", " KiB")};
  }
  config::Nature nature(const config::Route& /*self*/) const override {
    return {.goes_by_key = true, .copies = config::Copies::on_writes};
  }

  std::any share(const config::Config& /*config*/, const std::any& before) const override {
    const auto* kept = std::any_cast<std::shared_ptr<chunks::Assembling>>(&before);
    return kept != nullptr ? *kept : std::make_shared<chunks::Assembling>(0);
  }
};

/// Stores a large value as pieces under keys of their own, and an index of them under its key. The
/// index has the client's flags, TTL and CAS, so each command is decided on that one item.
class ChunkRoute::Running final : public Route {
 public:
  Running(const ChunkRoute& settings, const RouteParts& parts)
      : Route(parts.context, {parts.child(settings.to)}),
        pieces_(to_, std::any_cast<std::shared_ptr<chunks::Assembling>>(parts.shared),
                parts.config.limits.buffer_bytes / 8, parts.context),
        reader_(to_, pieces_,
                std::max(parts.config.limits.max_value_bytes, parts.config.limits.buffer_bytes / 8),
                parts.context),
        writer_(*this, to_, pieces_, reader_,
                {settings.size_kb << 10U, parts.config.limits.max_value_bytes}) {}

  void send(Call& call) override {
    const Request& request = call.request;
    const Operation operation = request.operation();
    if (operation == Operation::read && (request.want.value || request.want.size)) {
      answer(call, reader_.read(call));
    } else if (operation == Operation::store && request.is_cumulative()) {
      WriteScope::open(*this, call, std::bind_front(&chunks::Writer::concatenate, &writer_));
    } else if (request.is_write() && operation != Operation::arithmetic) {
      answer(call, writer_.write(call));
    } else {
      to_.send(call);
    }
  }

 private:
  Route& to_ = *children().front();
  chunks::Pieces pieces_;
  chunks::Reader reader_;
  chunks::Writer writer_;
};

template config::RouteType config::route_type<ChunkRoute>();

}  // namespace keyway
