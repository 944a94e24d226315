#include "proxy/runtime/refreshes.hpp"

#include <array>

#include "routing/core/background.hpp"

namespace keyway {
namespace {

constexpr std::chrono::milliseconds answer_poll{10};

/// In the order of `Outcome`. They begin as memcached's do.
constexpr auto outcome_lines = std::to_array<std::string_view>(
    {"OK", "Error loading a certificate, key or password file; the log says why",
     "Error TLS not enabled"});

}  // namespace

Async<Reply> Refreshes::ask(Background& background) {
  const std::uint64_t number = ++asked_;
  Wakeup pause(background);
  while (answered_ < number && !background.stopped()) {
    co_await pause.wait(answer_poll);
  }
  const Outcome outcome = answered_ < number ? Outcome::failed : outcome_.load();
  Reply reply;
  reply.value = Blob(outcome_lines.at(static_cast<std::size_t>(outcome)));
  co_return reply;
}

std::optional<std::uint64_t> Refreshes::last_unanswered() const {
  const std::uint64_t asked = asked_;
  return asked > answered_ ? std::optional(asked) : std::nullopt;
}

void Refreshes::answer(std::uint64_t up_to, Outcome outcome) {
  outcome_ = outcome;
  answered_ = up_to;
}

}  // namespace keyway
