#include "proxy/upgrade/arrival.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <system_error>

#include "common/log.hpp"
#include "proxy/control/store_file.hpp"

namespace keyway::upgrade {
namespace {

/// The index of the listener with that address.
std::optional<std::size_t> listener_at(const config::Config& config, const std::string& address) {
  const auto found = std::ranges::find(config.listeners, address,
                                       [](const auto& each) { return each.address.text(); });
  return found != config.listeners.end() ? std::optional(found - config.listeners.begin())
                                         : std::nullopt;
}

}  // namespace

std::vector<ListeningSocket> open_listener(const config::Listener& listener,
                                           const Handover* handover) {
  std::vector<ListeningSocket> sockets;
  for (const Handover::Socket& socket :
       handover != nullptr ? std::span(handover->sockets) : std::span<const Handover::Socket>{}) {
    if (socket.address == listener.address.text()) {
      sockets.emplace_back(duplicate(socket.descriptor));
    }
  }
  return sockets.empty() ? ListeningSocket::open(listener) : std::move(sockets);
}

void rehearse(const config::Config& config, const Handover& handover) {
  const Store store({.memory_bytes = config.local.memory_bytes});
  if (!config.journal.dir.empty() && config.journal.dir != handover.journal_dir) {
    const Journal journal(config.journal);
  }
  if (!config.local.file.empty() && config.local.file != handover.store_file) {
    const StoreFile file(config.local.file);
  }
}

Time take_store(const Handover& handover, Store& store) {
  const image::Reading reading = read_image_file(handover.store_image, store);
  if (!reading.error.empty() && handover.previous_program >= 0) {
    throw std::runtime_error("cannot take the store over: " + reading.error);
  }
  if (!reading.error.empty()) {
    log::warning("going on with an empty store, and not with the last program's: " + reading.error);
    return read_clock();
  }
  if (reading.refused != 0) {
    log::warning("left out " + std::to_string(reading.refused) +
                 " items of the store, which no longer fit");
  }
  return reading.began;
}

void complete(Handover& handover, Controller& controller) {
  const config::Config& config = controller.config();
  const FileDescriptor previous(handover.previous_program);
  const FileDescriptor image(handover.store_image);
  for (const systemd::PassedSockets::Passed& passed : handover.passed) {
    const FileDescriptor original(passed.descriptor);
  }
  for (const Handover::Socket& socket : handover.sockets) {
    const std::optional<std::size_t> index = listener_at(config, socket.address);
    // The file of one that is no longer listed goes with it.
    const ListeningSocket original(FileDescriptor(socket.descriptor), index ? "" : socket.path);
    if (index && !socket.path.empty()) {
      controller.acceptor().sockets()[*index].front().set_path(socket.path);
      ::chmod(socket.path.c_str(), config.listeners[*index].mode);
    }
  }
  std::size_t kept = 0;
  for (Handover::Client& client : handover.clients) {
    FileDescriptor socket(client.descriptor);
    const std::optional<std::size_t> index = listener_at(config, client.listener);
    if (index && !config.listeners[*index].tls) {
      controller.resume_client(std::move(socket), *index, std::move(client.state));
      ++kept;
    }
  }
  Runtime& runtime = controller.runtime();
  const bool has_gone_back = !previous;
  ++(has_gone_back ? runtime.upgrades_refused : runtime.upgrades);
  log::info(std::string(has_gone_back ? "went back" : "upgraded") +
            " to keyway " KEYWAY_VERSION ", with " + std::to_string(kept) + " clients and " +
            std::to_string(runtime.store.stats(read_clock()).curr_items) + " items");
  handover = {};
}

}  // namespace keyway::upgrade
