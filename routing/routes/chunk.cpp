#include "routing/routes/chunk.hpp"

#include <algorithm>

#include "routing/chunks/writer.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

/// Stores a large value as pieces under keys of their own, and an index of them under its key. The
/// index has the client's flags, TTL and CAS, so each command is decided on that one item.
class ChunkRoute::Running final : public Route {
 public:
  Running(const ChunkRoute& settings, const RouteParts& parts)
      : Route({parts.child(settings.to)}, Manner::stepwise),
        pieces_(to_, std::any_cast<std::shared_ptr<chunks::Assembling>>(parts.shared),
                parts.config.limits.buffer_bytes / 8, parts.context),
        reader_(to_, pieces_,
                std::max(parts.config.limits.max_value_bytes, parts.config.limits.buffer_bytes / 8),
                parts.context),
        writer_(*this, to_, pieces_, reader_,
                {settings.size_kb << 10U, parts.config.limits.max_value_bytes}, parts.context) {}

  void send(Call& call) override {
    const Request& request = call.request;
    const Operation operation = request.operation();
    if (operation == Operation::read && (request.want.value || request.want.size)) {
      answer(call, reader_.read(call));
    } else if (operation == Operation::store && request.is_cumulative()) {
      answer(call, writer_.concatenate(call));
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

std::any ChunkRoute::share(const config::Config& /*config*/, const std::any& before) const {
  const auto* kept = std::any_cast<std::shared_ptr<chunks::Assembling>>(&before);
  return kept != nullptr ? *kept : std::make_shared<chunks::Assembling>(0);
}

template config::RouteType config::route_type<ChunkRoute>();

}  // namespace keyway
