#include "proxy/downstream/tally.hpp"

namespace keyway {

void tally(Counters& counters, const Request& request, const Reply& reply) {
  const auto hit_or_miss = [&](Count hits, Count misses) {
    if (reply.ok()) {
      counters.add(hits);
    } else if (reply.status == Status::not_found) {
      counters.add(misses);
    }
  };
  switch (request.operation()) {
    case Operation::read:
      if (request.expiry) {
        counters.add(Count::cmd_touch);
        hit_or_miss(Count::touch_hits, Count::touch_misses);
      } else {
        counters.add(Count::cmd_get);
        hit_or_miss(Count::get_hits, Count::get_misses);
      }
      break;
    case Operation::store:
      counters.add(Count::cmd_set);
      if (reply.status == Status::exists) {
        counters.add(Count::cas_badval);
      } else if (reply.status == Status::too_large) {
        counters.add(Count::store_too_large);
      } else if (reply.status == Status::out_of_memory) {
        counters.add(Count::store_no_memory);
      } else if (request.cas) {
        hit_or_miss(Count::cas_hits, Count::cas_misses);
      }
      break;
    case Operation::remove:
      hit_or_miss(Count::delete_hits, Count::delete_misses);
      break;
    case Operation::arithmetic:
      hit_or_miss(request.decrement ? Count::decr_hits : Count::incr_hits,
                  request.decrement ? Count::decr_misses : Count::incr_misses);
      break;
    case Operation::debug:
      counters.add(Count::cmd_meta);
      break;
    case Operation::keyless:
      counters.add(Count::cmd_flush);
      break;
  }
  if (reply.failed()) {
    counters.add(Count::server_errors);
  }
}

}  // namespace keyway
