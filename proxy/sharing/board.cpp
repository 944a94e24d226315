#include "proxy/sharing/board.hpp"

#include <algorithm>

#include "common/protocol/tokens.hpp"

namespace keyway::sharing {
namespace {

constexpr std::string_view board_version = "1";
/// Far more than any process writes. It bounds the work that a damaged board can cause.
constexpr std::uint32_t most_pages = 1U << 20U;

template <typename Number>
bool take(Tokens& tokens, Number& target) {
  const std::optional<Number> number = parse_number<Number>(tokens.next());
  target = number.value_or(0);
  return number.has_value();
}

}  // namespace

Board::Reading Board::read(std::string_view text) {
  *this = {};
  Tokens tokens(text);
  if (const std::string_view version = tokens.next(); version != board_version) {
    return parse_number<std::uint32_t>(version) ? Reading::unknown_version : Reading::damaged;
  }
  bool whole = take(tokens, epoch) && epoch != 0;
  while (whole && !tokens.done()) {
    std::uint64_t server = 0;
    Log log;
    whole = take(tokens, server) && take(tokens, log.id) && take(tokens, log.first) &&
            take(tokens, log.sealed) && take(tokens, log.last) && take(tokens, log.author) &&
            take(tokens, log.hold) && log.first <= log.sealed && log.last != UINT32_MAX &&
            log.sealed <= log.last + 1 && log.pages() < most_pages;
    logs[MemberId{server}] = log;
  }
  if (!whole) {
    *this = {};
  }
  return whole ? Reading::whole : Reading::damaged;
}

void Board::advance(MemberId server, const Log& done) {
  const auto found = logs.find(server);
  if (found == logs.end() || found->second.id != done.id) {
    return;
  }
  Log& log = found->second;
  log.first = std::max(log.first, done.sealed);
  if (log.pages() == 0 && log.hold == 0) {
    logs.erase(found);
  }
}

std::string Board::text() const {
  std::string words(board_version);
  const auto add = [&words](auto... numbers) {
    (words.append(" ").append(std::to_string(static_cast<std::uint64_t>(numbers))), ...);
  };
  add(epoch);
  for (const auto& [server, log] : logs) {
    add(server, log.id, log.first, log.sealed, log.last, log.author, log.hold);
  }
  return words;
}

}  // namespace keyway::sharing
