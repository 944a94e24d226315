#include "tests/unit/simulation/sabotage.hpp"

#include "proxy/sharing/page.hpp"

namespace keyway::simulation {
namespace {

Blob without_copies(const Blob& appended) {
  std::string text;
  for (sharing::Batch& batch :
       sharing::read_page(appended.view()).value_or(std::vector<sharing::Batch>{})) {
    std::erase_if(batch.records, [](const auto& each) { return each.holder != MemberId::none; });
    text += sharing::batch_text(batch);
  }
  return Blob(text);
}

/// True if the request is not to run, and `reply` is its answer.
bool thwart(Mechanism mechanism, Server& server, Request& request, Reply& reply) {
  const std::string_view key = request.key.view();
  const bool stores = request.operation() == Operation::store;
  const bool appends_note = key.starts_with("keyway:1:page") && request.command == Command::append;
  switch (mechanism) {
    case Mechanism::marks:
      return stores && key.starts_with("keyway:1:mark");
    case Mechanism::checks:
      if (request.no_bump && !request.want.ttl) {
        reply = Reply::failure(Fault::server, "no");
      }
      return reply.failed();
    case Mechanism::conditions:
      if (stores && request.cas && !key.starts_with("keyway:")) {
        request.cas.reset();
      }
      return false;
    case Mechanism::notes:
      return appends_note;
    case Mechanism::copy_notes:
      request.value = appends_note ? without_copies(request.value) : request.value;
      return false;
    case Mechanism::page_losses:
      if (key.starts_with("keyway:1:page") && !server.value(std::string(key))) {
        server.set(std::string(key), "");
      }
      return false;
    case Mechanism::receipts:
      return stores && key.starts_with("keyway:1:done");
    case Mechanism::leases:
      return stores && key.starts_with("keyway:1:lease");
    case Mechanism::none:
      break;
  }
  return false;
}

}  // namespace

void turn_off(Mechanism mechanism, World& world) {
  for (std::size_t index = 0; index < world.server_count(); ++index) {
    Server& server = world.server(index);
    server.intercept = [mechanism, &server](Request& request, Reply& reply) {
      return thwart(mechanism, server, request, reply);
    };
  }
}

}  // namespace keyway::simulation
