#pragma once

#include "proxy/downstream/listing_output.hpp"
#include "proxy/downstream/service.hpp"
#include "proxy/downstream/window.hpp"

namespace keyway {

class Sessions;

/// Whether it sees or changes more than one key, and so overlaps no other request of its client.
inline bool runs_alone(Action action) {
  return action == Action::flush || action == Action::stats || action == Action::list ||
         action == Action::authenticate;
}

/// Does what the slot's Action asks for, and finishes the slot. A login is finished when this
/// returns.
void perform(Slot& slot, const Service& service, const Sessions& home,
             const ListingOutput::Client& client);

}  // namespace keyway
