#include <array>
#include <vector>

#include "common/copy_bytes.hpp"
#include "common/protocol/server/codecs.hpp"
#include "common/protocol/server/command_lines.hpp"
#include "common/protocol/server/reply_lines.hpp"
#include "common/protocol/server/reply_parts.hpp"
#include "common/protocol/server/translation.hpp"
#include "common/protocol/tokens.hpp"

namespace keyway::server_wire {
namespace {

Decoded read_statistics(std::string_view& input, Reply& reply) {
  for (;;) {
    std::string_view line;
    if (const Decoded taken = take_line(input, line, reply); taken != Decoded::reply) {
      return taken;
    }
    if (line == "END") {
      return Decoded::reply;
    }
    Tokens tokens(line);
    if (tokens.next() != "STAT" || tokens.done()) {
      return reply.value.empty() ? read_error_line(line, Operation::keyless, false, reply)
                                 : mismatch(reply, "the server's statistics break off");
    }
    const std::string_view name = tokens.next();
    if (add_statistic(reply, name, tokens.rest()) == Decoded::mismatch) {
      return Decoded::mismatch;
    }
  }
}

/// Whether `request` is a classic store that keeps the old value when the server has no room for
/// the new one. `ms` deletes it in every mode.
bool spares_old_value(const Request& request) {
  return !request.is_meta() && request.operation() == Operation::store &&
         (compares(request) ? !is_concatenation(request) : request.mode != StoreMode::set);
}

/// Whether a classic command says all that a classic `request` does, its wishes aside.
bool fits_classic(const Request& request) {
  return !request.is_meta() && !request.create && !request.recache && !request.no_bump &&
         !request.invalidate && !request.has_later_flags() && is_text_safe(request.key.view());
}

/// The codec of text pools, and of meta pools, which mix meta commands with classic ones.
class LineCodec final : public ServerCodec {
 public:
  LineCodec(Protocol protocol, std::size_t max_value_bytes)
      : meta_pool_(protocol == Protocol::meta), body_(max_value_bytes) {}

  void adapt(const ServerTraits& traits) override {
    meta_pool_ = traits.protocol == Protocol::meta;
    largest_sure_value_ = traits.largest_sure_value;
    compares_on_delete_ = traits.compares_on_delete;
  }

  [[gnu::flatten]] void encode(const Request& request, std::uint32_t opaque,
                               OutputQueue& output) override {
    if (!goes_as_meta(request)) {
      write_plain(request, output);
    } else if (request.value.size() >= largest_sure_value_ && spares_old_value(request) &&
               !(compares(request) && request.want.cas) && fits_classic(request)) {
      // The old value matters more than the opaque and the wish for the new CAS.
      large_stores_.push_back(opaque);
      write_plain(request, output);
    } else if (!compares_on_delete_ && request.operation() == Operation::remove && request.cas &&
               !request.invalidate && !request.has_later_flags()) {
      // An item that has expired already does the same, and has the same replies.
      write_meta({.command = Command::meta_set,
                  .expiry = Expiry{-1},
                  .cas = request.cas,
                  .key = request.key},
                 opaque, output);
    } else {
      write_meta(request, opaque, output);
    }
  }

  [[gnu::flatten]] Decoded decode(std::string_view& input, const Request& request,
                                  std::uint32_t opaque, Reply& reply) override {
    const Decoded result = request.command == Command::stats
                               ? read_statistics(input, reply)
                               : read_reply(input, request, opaque, reply);
    if (result != Decoded::need_more) {
      note_execution(request, reply);
      marked_ = false;
      if (is_large_store(opaque)) {
        large_stores_.erase(large_stores_.begin());
      }
    }
    return result;
  }

  [[gnu::flatten]] bool merges(const Request& request) const override {
    return request.operation() == Operation::read && !request.expiry && asked_of(request).value &&
           !goes_as_meta(request);
  }

  [[gnu::flatten]] std::size_t encode_merged(std::span<const Request* const> reads,
                                             OutputQueue& output) override {
    return write_merged(reads, output);
  }

  [[gnu::flatten]] Decoded decode_merged(std::string_view& input, std::string_view& key,
                                         Reply& reply) override {
    if (trailer_.empty()) {
      std::string_view line;
      if (const Decoded taken = take_line(input, line, reply); taken != Decoded::reply) {
        return taken;
      }
      const std::optional<std::string_view> named = read_value_line(line, false, reply);
      if (!named) {
        return line == "END" ? Decoded::reply
                             : read_error_line(line, Operation::read, false, reply);
      }
      if (body_.take_whole(input, "\r\n", reply)) {
        key = *named;
        return Decoded::item;
      }
      key_ = {key_bytes_.data(), copy_bytes(*named, key_bytes_.data())};
      start_value(reply.size, true, "\r\n");
    }
    key = key_;
    const Decoded result = read_value(input, reply);
    return result == Decoded::reply ? Decoded::item : result;
  }

  void encode_login(std::string_view user, std::string_view password,
                    OutputQueue& output) override {
    write_login(user, password, output);
  }

  Decoded decode_login(std::string_view& input, Reply& reply) override {
    std::string_view line;
    const Decoded taken = take_line(input, line, reply);
    if (taken != Decoded::reply || line == "STORED") {
      return taken;
    }
    if (Tokens(line).next().ends_with("ERROR")) {
      fail(reply, Fault::server, printable(line, "the server refused the login: "));
      return Decoded::reply;
    }
    return mismatch(reply, "the server's reply does not fit the login");
  }

  std::span<char> value_space() override { return body_.space(); }

 private:
  /// It does not look at the value, which may be gone when the reply comes.
  bool goes_as_meta(const Request& request) const {
    const Operation operation = request.operation();
    if (!meta_pool_ || operation == Operation::keyless) {
      return false;
    }
    const Wanted want = request.want;
    if (operation == Operation::read) {
      // Classic reads leave the recache token alone.
      return want.ttl || want.fetched || want.last_access || request.like_meta ||
             !fits_classic(request);
    }
    return want.cas || !spares_old_value(request) || !fits_classic(request);
  }

  /// A classic store has no opaque. Behind an `mn`, a reply that came twice cannot pass for its
  /// own.
  bool is_marked(const Request& classic) const {
    return meta_pool_ && classic.operation() == Operation::store;
  }

  void write_plain(const Request& request, OutputQueue& output) const {
    if (is_marked(request)) {
      output.append("mn\r\n");
    }
    write_classic(request, output);
  }

  Decoded read_mark(std::string_view& input, Reply& reply) {
    std::string_view line;
    const Decoded taken = take_line(input, line, reply);
    marked_ = taken == Decoded::reply;
    return marked_ && line != "MN" ? read_misfit(line, reply) : taken;
  }

  bool is_large_store(std::uint32_t opaque) const {
    return !large_stores_.empty() && large_stores_.front() == opaque;
  }

  Decoded read_reply(std::string_view& input, const Request& request, std::uint32_t opaque,
                     Reply& reply) {
    const bool counter = request.operation() == Operation::arithmetic;
    if (trailer_.empty()) {
      const bool meta = goes_as_meta(request) && !is_large_store(opaque);
      std::string_view line;
      Decoded taken =
          !meta && is_marked(request) && !marked_ ? read_mark(input, reply) : Decoded::reply;
      if (taken == Decoded::reply) {
        taken = take_line(input, line, reply);
      }
      if (taken != Decoded::reply) {
        return taken;
      }
      const LineKind kind = meta ? read_meta_line(line, request, opaque, reply)
                                 : read_classic_line(line, request, reply);
      if (kind == LineKind::whole) {
        return Decoded::reply;
      }
      if (kind == LineKind::foreign) {
        return read_error_line(line, request.operation(), meta, reply);
      }
      start_value(counter ? 0 : reply.size, asked_of(request).value, meta ? "\r\n" : "\r\nEND\r\n");
    }
    return counter ? read_counter(input, reply) : read_value(input, reply);
  }

  void start_value(std::size_t size, bool wanted, std::string_view trailer) {
    body_.start(size, wanted);
    trailer_ = trailer;
  }

  Decoded read_value(std::string_view& input, Reply& reply) {
    if (!body_.feed(input)) {
      return Decoded::need_more;
    }
    const std::string_view part = input.substr(0, trailer_.size());
    if (!trailer_.starts_with(part)) {
      return mismatch(reply, "the server's value does not end where it should");
    }
    input.remove_prefix(part.size());
    trailer_.remove_prefix(part.size());
    if (!trailer_.empty()) {
      return Decoded::need_more;
    }
    body_.finish(reply);
    return Decoded::reply;
  }

  /// The value in an answer to `ma`.
  Decoded read_counter(std::string_view& input, Reply& reply) {
    std::string_view line;
    if (const Decoded taken = take_line(input, line, reply); taken != Decoded::reply) {
      return taken;
    }
    const auto number = parse_number<std::uint64_t>(line);
    if (!number || line.size() != reply.size) {
      return mismatch(reply, "the server's counter is no number");
    }
    reply.number = *number;
    trailer_ = {};
    return Decoded::reply;
  }

  bool meta_pool_;
  std::size_t largest_sure_value_ = ServerTraits{}.largest_sure_value;
  bool compares_on_delete_ = true;
  /// The `MN` before the reply under way has been read.
  bool marked_ = false;
  ValueBody body_;
  /// What has yet to follow the value under way. Empty when a reply's first line is due.
  std::string_view trailer_;
  /// The key of the merged hit under way, in `key_bytes_`: its line may have left the input.
  std::string_view key_;
  std::array<char, Key::max_size> key_bytes_{};
  /// The opaques of the unanswered stores that went as classic commands for their size, in order.
  std::vector<std::uint32_t> large_stores_;
};

}  // namespace

std::unique_ptr<ServerCodec> make_line_codec(Protocol protocol, std::size_t max_value_bytes) {
  return std::make_unique<LineCodec>(protocol, max_value_bytes);
}

}  // namespace keyway::server_wire
