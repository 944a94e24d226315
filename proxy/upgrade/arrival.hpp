#pragma once

#include <vector>

#include "proxy/control/controller.hpp"
#include "proxy/upgrade/handover.hpp"

/// The new program's part in an upgrade. Until `complete`, the handover's descriptors stay as they
/// are, so that the previous program can have them back.
namespace keyway::upgrade {

/// The handover's sockets for that address, if there is a handover and it has some. Otherwise new
/// ones. Throws std::runtime_error, naming the cause.
std::vector<ListeningSocket> open_listener(const config::Listener& listener,
                                           const Handover* handover);

/// For a trial: does what of a start can be done beside the running program, and undoes it. It
/// throws as the start would.
void rehearse(const config::Config& config, const Handover& handover);

/// Fills a new store, and returns when that started empty. Throws std::runtime_error if the items
/// cannot be read, and there is a program to go back to.
Time take_store(const Handover& handover, Store& store);

/// Gives the controller the clients, and closes whatever else the handover names.
void complete(Handover& handover, Controller& controller);

}  // namespace keyway::upgrade
