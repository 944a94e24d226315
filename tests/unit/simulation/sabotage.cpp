#include "tests/unit/simulation/sabotage.hpp"

#include "proxy/sharing/sheet.hpp"

namespace keyway::simulation {
namespace {

/// The sheet with `edit` made to each entry.
Blob edited(const Blob& text, const std::function<void(sharing::Entry&)>& edit) {
  sharing::Sheet sheet = sharing::read_sheet(text.view());
  for (auto& [id, section] : sheet) {
    for (auto& [server, entry] : section.record) {
      edit(entry);
    }
  }
  return Blob(sharing::sheet_text(sheet));
}

void skip_return(sharing::Entry& entry) {
  sharing::Phase& phase = entry.course.phase;
  phase = phase == sharing::Phase::returning ? sharing::Phase::back : phase;
}

/// A later turn wins, so its writer does not put them back from memory at once.
void drop_late_stores(sharing::Entry& entry) {
  entry.late = {.turn = entry.late.turn + (entry.late.stores.empty() ? 0 : 1)};
}

/// Has a log's counter say what its first page has, which is all that a short log needs.
void recount(Server& server, const Request& request) {
  const std::string log(request.key.view().substr(std::string_view("keyway:2:count:").size()));
  const std::uint64_t seals =
      std::stoull(server.value("keyway:2:count:" + log).value_or("0")) >> 44U;
  const std::size_t bytes = server.value("keyway:2:page:" + log + ":0").value_or("").size();
  server.set("keyway:2:count:" + log, std::to_string((seals << 44U) + bytes));
}

bool thwart_log(Mechanism mechanism, Server& server, Request& request) {
  const std::string_view key = request.key.view();
  if (key.starts_with("keyway:2:count") && request.operation() == Operation::arithmetic) {
    recount(server, request);
    request.delta = request.delta >> 44U << 44U;
  }
  return mechanism == Mechanism::notes && key.starts_with("keyway:2:page") &&
         request.command == Command::append;
}

/// True if the request is not to run, and `reply` is its answer.
bool thwart(Mechanism mechanism, Server& server, Request& request, Reply& reply) {
  const std::string_view key = request.key.view();
  const bool stores = request.operation() == Operation::store;
  const bool stores_record = stores && key == "keyway:2:record";
  switch (mechanism) {
    case Mechanism::marks:
      return stores && is_about_mark(key);
    case Mechanism::checks:
      if (request.no_bump && !request.want.ttl) {
        reply = Reply::failure(Fault::server, "no");
      }
      return reply.failed();
    case Mechanism::conditions:
      request.cas = stores && !key.starts_with("keyway:") ? std::nullopt : request.cas;
      return false;
    case Mechanism::notes:
    case Mechanism::counts:
      return thwart_log(mechanism, server, request);
    case Mechanism::flushes:
      if (request.command == Command::flush_all) {
        server.evict("keyway:probe");
      }
      return request.command == Command::flush_all;
    case Mechanism::claims:
      request.key =
          key == "keyway:2:record" && server.asker == 0 ? Key("keyway:apart") : request.key;
      return false;
    case Mechanism::returns:
    case Mechanism::late_stores:
      if (stores_record) {
        request.value =
            edited(request.value, mechanism == Mechanism::returns ? skip_return : drop_late_stores);
      }
      return false;
    case Mechanism::copy_names:
      request.key = Key(std::string(key.substr(0, key.find(":keyway:2:copy"))));
      return false;
    case Mechanism::rewrites:
      // The first is the making of the record.
      return stores_record && !request.cas && server.has_stored(key);
    case Mechanism::leases:
      return stores && key.starts_with("keyway:2:lease");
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
