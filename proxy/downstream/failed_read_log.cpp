#include "proxy/downstream/failed_read_log.hpp"

#include <algorithm>

#include "common/log.hpp"

namespace keyway {
namespace {

constexpr std::chrono::seconds silence{10};

/// A server's own health reports these.
bool is_logged_elsewhere(Fault fault) {
  return fault == Fault::timeout || fault == Fault::down || fault == Fault::connection;
}

/// Any stretch counts, because the key may have been rewritten or cut short.
bool quotes(std::string_view text, std::string_view key) {
  const std::size_t stretch = std::min<std::size_t>(key.size(), 6);
  for (std::size_t start = 0; start + stretch <= key.size(); ++start) {
    if (text.find(key.substr(start, stretch)) != std::string_view::npos) {
      return true;
    }
  }
  return false;
}

std::string_view cause_of(const Slot& slot) {
  if (slot.envelope.settled()) {
    return slot.envelope.text;
  }
  const Reply& reply = slot.reply;
  const std::string_view text = reply.value.view();
  const bool in_servers_words =
      reply.fault == Fault::server || (!reply.failed() && reply.server != ServerId::none);
  if (text.empty() || (in_servers_words && quotes(text, slot.request.key.view()))) {
    return "it was answered with an error";
  }
  return text;
}

}  // namespace

[[gnu::noinline]] void FailedReadLog::note(const Slot& slot, Time now) {
  const Fault fault = slot.reply.fault;
  Time& silent_until = silent_until_[static_cast<std::size_t>(fault)];
  if (is_logged_elsewhere(fault) || now < silent_until) {
    return;
  }
  silent_until = now + silence;
  log::warning("a failed read became a miss: " + log::printable(cause_of(slot)));
}

}  // namespace keyway
