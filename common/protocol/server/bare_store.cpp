#include "common/protocol/server/bare_store.hpp"

#include <array>
#include <charconv>

#include "common/copy_bytes.hpp"
#include "common/protocol/server/reply_lines.hpp"
#include "common/protocol/server/reply_parts.hpp"
#include "common/write_decimal.hpp"

namespace keyway::bare_store {

void write(std::string_view key, std::uint64_t value, std::chrono::seconds life,
           OutputQueue& output) {
  std::array<char, longest_decimal> digits{};
  const std::string_view text{digits.data(), write_decimal(value, digits.data())};

  char* end = output.prepare(key.size() + 4 * longest_decimal);
  const auto put = [&end](std::string_view bytes) { end = copy_bytes(bytes, end); };
  put("set ");
  put(key);
  put(" 0 ");
  end = std::to_chars(end, end + longest_decimal, life.count()).ptr;
  put(" ");
  end = std::to_chars(end, end + longest_decimal, text.size()).ptr;
  put("\r\n");
  put(text);
  put("\r\n");
  output.commit(end);
}

Decoded read(std::string_view& input, Reply& reply) {
  if (constexpr std::string_view stored = "STORED\r\n"; input.starts_with(stored)) {
    input.remove_prefix(stored.size());
    return Decoded::reply;
  }
  std::string_view line;
  if (const Decoded taken = server_wire::take_line(input, line, reply); taken != Decoded::reply) {
    return taken;
  }
  if (line == "NOT_STORED") {
    reply.status = Status::not_stored;
    return Decoded::reply;
  }
  return server_wire::read_error_line(line, Operation::store, false, reply);
}

}  // namespace keyway::bare_store
