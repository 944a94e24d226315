#pragma once

#include "proxy/downstream/service.hpp"
#include "proxy/downstream/window.hpp"

namespace keyway {

class Sessions;

/// Whether it sees or changes more than one key, and so overlaps no other request of its client.
inline bool runs_alone(Action action) {
  return action == Action::flush || action == Action::stats || action == Action::authenticate;
}

/// Does what the slot's Action asks for, and finishes the slot. Only one that goes down the route
/// may still be unfinished when this returns.
void perform(Slot& slot, const Service& service, const Sessions& home);

}  // namespace keyway
