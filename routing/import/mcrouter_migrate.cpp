#include "routing/import/mcrouter_migrate.hpp"

#include "routing/routes/migrate.hpp"

namespace keyway::importing {

Handle convert_migrate(Source& source) {
  const auto start = source["start_time"].required().integer(MigrateRoute::start_range);
  const auto interval = source["interval"].integer(MigrateRoute::interval_range);
  source.note("a delete that goes to both is answered by the one that serves the key");
  Node route = object({{"type", text("migrate")}});
  add(route, "from", source.child("from"));
  add(route, "to", source.child("to"));
  add(route, "start_time", number(static_cast<double>(start.value_or(0))));
  add(route, "interval_s", number(static_cast<double>(interval.value_or(3600))));
  return {.route = std::move(route)};
}

}  // namespace keyway::importing
