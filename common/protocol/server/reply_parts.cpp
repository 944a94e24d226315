#include "common/protocol/server/reply_parts.hpp"

#include <utility>

namespace keyway::server_wire {
namespace {

constexpr std::size_t longest_line = 2048;
constexpr std::size_t longest_text = 512;
/// Some thirty times what memcached sends.
constexpr std::size_t most_statistics_bytes = std::size_t{64} * 1024;

/// Bytes below `lowest`, and those outside ASCII, become question marks.
void append_printable(Blob& blob, std::string_view text, char lowest) {
  blob.append(text);
  std::ranges::replace_if(
      std::span{blob.spare().data() - text.size(), text.size()},
      [lowest](char byte) { return byte < lowest || byte > '~'; }, '?');
}

}  // namespace

[[gnu::noinline]] Blob printable(std::string_view text, std::string_view lead) {
  Blob line(lead);
  append_printable(line, text.substr(0, longest_text), ' ');
  return line;
}

[[gnu::noinline]] void fail(Reply& reply, Fault fault, Blob cause) {
  reply.status = Status::failed;
  reply.fault = fault;
  reply.value = std::move(cause);
}

[[gnu::noinline]] Decoded mismatch(Reply& reply, std::string_view cause) {
  reply = Reply::failure(Fault::protocol, cause);
  return Decoded::mismatch;
}

Decoded take_line(std::string_view& input, std::string_view& line, Reply& reply) {
  const std::size_t end = input.substr(0, longest_line).find('\n');
  if (end == std::string_view::npos) {
    return input.size() < longest_line ? Decoded::need_more
                                       : mismatch(reply, "the server sent an over-long line");
  }
  if (end == 0 || input[end - 1] != '\r') {
    return mismatch(reply, "the server sent a line without CRLF");
  }
  line = input.substr(0, end - 1);
  input.remove_prefix(end + 1);
  return Decoded::reply;
}

Decoded add_statistic(Reply& reply, std::string_view name, std::string_view value) {
  if (reply.value.size() + name.size() + value.size() + 2 > most_statistics_bytes) {
    return mismatch(reply, "the server's statistics are too long");
  }
  append_printable(reply.value, name, '!');
  reply.value.append(" ");
  append_printable(reply.value, value, ' ');
  reply.value.append("\n");
  return Decoded::need_more;
}

}  // namespace keyway::server_wire
