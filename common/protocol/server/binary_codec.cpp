#include <algorithm>
#include <array>
#include <limits>
#include <optional>

#include "common/copy_bytes.hpp"
#include "common/protocol/binary_format.hpp"
#include "common/protocol/server/codecs.hpp"
#include "common/protocol/server/reply_parts.hpp"
#include "common/protocol/server/translation.hpp"

namespace keyway::server_wire {
namespace {

using binary::Code;
using binary::Header;
using binary::Opcode;

/// The bound on a body that is not an item's value. Such a frame is decoded once it is whole.
constexpr std::size_t longest_small_body = 2000;
constexpr std::size_t longest_extras = 20;
/// A CAS of zero means no comparison here. Servers count up from 1, and never reach this one.
constexpr std::uint64_t impossible_cas = std::numeric_limits<std::uint64_t>::max();

Opcode opcode_of(const Request& request) {
  constexpr std::array stores{Opcode::set, Opcode::add, Opcode::replace, Opcode::append,
                              Opcode::prepend};
  switch (request.operation()) {
    case Operation::read:
      if (!request.expiry) {
        return Opcode::get;
      }
      return asked_of(request).value || request.want.size ? Opcode::gat : Opcode::touch;
    case Operation::store:
      return stores[static_cast<std::size_t>(request.mode)];
    case Operation::remove:
      return Opcode::remove;
    case Operation::arithmetic:
      return request.decrement ? Opcode::decrement : Opcode::increment;
    case Operation::debug:
    case Operation::keyless:
      break;
  }
  if (request.command == Command::flush_all) {
    return Opcode::flush;
  }
  return request.command == Command::version ? Opcode::version : Opcode::stat;
}

/// Returns the end of what it wrote.
char* write_extras(const Request& request, Opcode opcode, char* extras) {
  const Expiry expiry = request.expiry.value_or(Expiry{});
  switch (opcode) {
    case Opcode::set:
    case Opcode::add:
    case Opcode::replace:
      return binary::store(binary::store(extras, request.flags), binary_expiry(expiry));
    case Opcode::touch:
    case Opcode::gat:
      return binary::store(extras, binary_expiry(expiry));
    case Opcode::increment:
    case Opcode::decrement:
      return binary::store(binary::store(binary::store(extras, request.delta), request.initial),
                           request.create
                               ? std::min(binary_expiry(*request.create), binary::no_create - 1)
                               : binary::no_create);
    case Opcode::flush:
      return expiry.wire > 0 ? binary::store(extras, binary_expiry(expiry)) : extras;
    default:
      return extras;
  }
}

/// The status that `code` stands for, if it is an ordinary outcome of `request`.
std::optional<Status> status_of(Code code, const Request& request) {
  const Operation operation = request.operation();
  const bool store = operation == Operation::store;
  const bool arithmetic = operation == Operation::arithmetic;
  const auto when = [](bool fits, Status status) {
    return fits ? std::optional{status} : std::nullopt;
  };
  switch (code) {
    case Code::not_found:
      return store && (!compares(request) || is_concatenation(request))
                 ? when(request.mode >= StoreMode::replace, Status::not_stored)
                 : when(operation != Operation::keyless, Status::not_found);
    case Code::exists:
      return compares(request) ? Status::exists
                               : when(store && request.mode == StoreMode::add, Status::not_stored);
    case Code::not_stored:
      return when(store || arithmetic, Status::not_stored);
    case Code::too_large:
      return when(store, Status::too_large);
    case Code::non_numeric:
      return when(arithmetic, Status::non_numeric);
    case Code::out_of_memory:
      return when(store || arithmetic, Status::out_of_memory);
    default:
      return std::nullopt;
  }
}

Decoded read_error(Code code, std::string_view text, const Request& request, Reply& reply) {
  reply = {};
  if (const std::optional<Status> status = status_of(code, request)) {
    reply.status = *status;
  } else if (code == Code::invalid_arguments) {
    reply.status = Status::invalid;
    reply.value = printable(text);
  } else if (code <= Code::non_numeric) {
    return mismatch(reply, misfit);
  } else if (code != Code::authentication_error) {
    fail(reply, Fault::server, printable(text, "the server answered: "));
  } else if (request.command == Command::flush_all) {
    reply = Reply::invalid("flush_all not allowed");
  } else {
    fail(reply, Fault::server,
         printable(text, "the server refuses access (see the pool's auth): "));
  }
  return Decoded::reply;
}

/// One frame of a successful answer to anything but a read.
Decoded read_success(const Header& header, std::string_view body, Reply& reply) {
  if (header.extras_size != 0 || (header.key_size != 0 && header.opcode != Opcode::stat)) {
    return mismatch(reply, misfit);
  }
  if (header.key_size != 0) {
    return add_statistic(reply, body.substr(0, header.key_size), body.substr(header.key_size));
  }
  if (header.opcode == Opcode::version) {
    reply.value = printable(body);
    return Decoded::reply;
  }
  const bool counter = header.opcode == Opcode::increment || header.opcode == Opcode::decrement;
  if (body.size() != (counter ? sizeof(reply.number) : 0)) {
    return mismatch(reply, misfit);
  }
  if (counter) {
    reply.number = binary::load<std::uint64_t>(body.data());
  }
  reply.cas = header.cas;
  return Decoded::reply;
}

bool answers(const Header& header, Opcode opcode, std::uint32_t opaque) {
  return header.magic == binary::Magic::response && header.opcode == opcode &&
         header.opaque == opaque && header.consistent();
}

/// Takes the frame that `header` starts from `input`, and yields `reply` if it was whole.
Decoded take_small_frame(std::string_view& input, const Header& header, std::string_view& body,
                         Reply& reply) {
  if (header.body_size > longest_small_body) {
    return mismatch(reply, "the server sent an over-long frame");
  }
  if (input.size() < Header::size + header.body_size) {
    return Decoded::need_more;
  }
  body = input.substr(Header::size, header.body_size);
  input.remove_prefix(Header::size + header.body_size);
  return Decoded::reply;
}

class BinaryCodec final : public ServerCodec {
 public:
  explicit BinaryCodec(std::size_t max_value_bytes) : body_(max_value_bytes) {}

  void adapt(const ServerTraits& traits) override { has_cas_ = traits.has_cas; }

  void encode(const Request& request, std::uint32_t opaque, OutputQueue& output) override {
    if (is_hopeless(request)) {
      encode(look_at(request), opaque, output);
      return;
    }
    const Operation operation = request.operation();
    // The value of `stats` is its group.
    const std::string_view key =
        operation == Operation::keyless ? request.value.view() : request.key.view();
    const std::size_t value_size = operation == Operation::store ? request.value.size() : 0;
    Header header{.opcode = opcode_of(request),
                  .key_size = static_cast<std::uint16_t>(key.size()),
                  .opaque = opaque};
    if (operation != Operation::read && request.cas && compares(request)) {
      header.cas = *request.cas == 0 ? impossible_cas : *request.cas;
    }
    char* const start = output.prepare(Header::size + longest_extras + key.size());
    char* const key_start = write_extras(request, header.opcode, start + Header::size);
    header.extras_size = static_cast<std::uint8_t>(key_start - start - Header::size);
    header.body_size = static_cast<std::uint32_t>(header.extras_size + key.size() + value_size);
    header.write(start);
    output.commit(copy_bytes(key, key_start));
    if (value_size != 0) {
      output.append_value(request.value);
    }
  }

  Decoded decode(std::string_view& input, const Request& request, std::uint32_t opaque,
                 Reply& reply) override {
    if (is_hopeless(request)) {
      return decode_look(input, request, opaque, reply);
    }
    Decoded result = Decoded::need_more;
    // Statistics take many frames, and a hit takes a step for its value.
    for (std::size_t before = input.size() + 1;
         result == Decoded::need_more && input.size() < before;) {
      before = input.size();
      result = in_value_ ? read_value(input, reply) : read_frame(input, request, opaque, reply);
    }
    if (result != Decoded::need_more) {
      note_execution(request, reply);
    }
    return result;
  }

  bool merges(const Request& /*request*/) const override { return false; }
  std::size_t encode_merged(std::span<const Request* const> /*reads*/,
                            OutputQueue& /*output*/) override {
    return 0;
  }
  Decoded decode_merged(std::string_view& /*input*/, std::string_view& /*key*/,
                        Reply& reply) override {
    return mismatch(reply, "binary reads are never merged");
  }

  void encode_login(std::string_view user, std::string_view password,
                    OutputQueue& output) override {
    constexpr std::string_view mechanism = "PLAIN";
    constexpr std::string_view separator{"\0", 1};
    const Header header{.opcode = Opcode::sasl_authenticate,
                        .key_size = mechanism.size(),
                        .body_size = static_cast<std::uint32_t>(mechanism.size() + 2 + user.size() +
                                                                password.size())};
    output.commit(header.write(output.prepare(Header::size)));
    for (const std::string_view part : {mechanism, separator, user, separator, password}) {
      output.append(part);
    }
  }

  Decoded decode_login(std::string_view& input, Reply& reply) override {
    if (input.size() < Header::size) {
      return Decoded::need_more;
    }
    const Header header = Header::read(input.data());
    if (!answers(header, Opcode::sasl_authenticate, 0)) {
      return mismatch(reply, "the server's reply does not fit the login");
    }
    std::string_view body;
    const Decoded taken = take_small_frame(input, header, body, reply);
    if (taken == Decoded::reply && header.code != Code::ok) {
      fail(reply, Fault::server, printable(body, "the server refused the login: "));
    }
    return taken;
  }

  std::span<char> value_space() override { return body_.space(); }

 private:
  /// A server without CAS would store it whatever the token. In text it refuses every token, and
  /// so a look that tells which refusal to give goes in the store's place.
  bool is_hopeless(const Request& request) const {
    return !has_cas_ && request.operation() == Operation::store && compares(request);
  }

  static Request look_at(const Request& store) {
    return {.command = Command::meta_get, .key = store.key};
  }

  Decoded decode_look(std::string_view& input, const Request& store, std::uint32_t opaque,
                      Reply& reply) {
    const Decoded result = decode(input, look_at(store), opaque, reply);
    if (result == Decoded::reply && reply.ok()) {
      reply = Reply::of(Status::exists);
    } else if (reply.status == Status::not_found && is_concatenation(store)) {
      reply.status = Status::not_stored;
    }
    return result;
  }

  Decoded read_frame(std::string_view& input, const Request& request, std::uint32_t opaque,
                     Reply& reply) {
    // Checked early, as a text server's whole answer can be shorter than a header.
    if (!input.empty() && input.front() != static_cast<char>(binary::Magic::response)) {
      return mismatch(reply, "the server does not answer in the binary protocol");
    }
    if (input.size() < Header::size) {
      return Decoded::need_more;
    }
    const Header header = Header::read(input.data());
    if (!answers(header, opcode_of(request), opaque)) {
      return mismatch(reply, misfit);
    }
    if (header.code == Code::ok && request.operation() == Operation::read) {
      return start_hit(input, header, request, reply);
    }
    std::string_view body;
    if (const Decoded taken = take_small_frame(input, header, body, reply);
        taken != Decoded::reply) {
      return taken;
    }
    if (header.code == Code::ok) {
      return read_success(header, body, reply);
    }
    if (header.extras_size != 0 || header.key_size != 0) {
      return mismatch(reply, misfit);
    }
    return read_error(header.code, body, request, reply);
  }

  Decoded start_hit(std::string_view& input, const Header& header, const Request& request,
                    Reply& reply) {
    if (header.extras_size != sizeof(reply.flags) || header.key_size != 0 ||
        (header.opcode == Opcode::touch && header.value_size() != 0)) {
      return mismatch(reply, misfit);
    }
    if (input.size() < Header::size + header.extras_size) {
      return Decoded::need_more;
    }
    reply.flags = binary::load<std::uint32_t>(input.data() + Header::size);
    reply.cas = header.cas;
    reply.size = header.value_size();
    input.remove_prefix(Header::size + header.extras_size);
    body_.start(reply.size, asked_of(request).value);
    in_value_ = true;
    return Decoded::need_more;
  }

  Decoded read_value(std::string_view& input, Reply& reply) {
    if (!body_.feed(input)) {
      return Decoded::need_more;
    }
    in_value_ = false;
    body_.finish(reply);
    return Decoded::reply;
  }

  ValueBody body_;
  bool in_value_ = false;
  bool has_cas_ = true;
};

}  // namespace

std::unique_ptr<ServerCodec> make_binary_codec(std::size_t max_value_bytes) {
  return std::make_unique<BinaryCodec>(max_value_bytes);
}

}  // namespace keyway::server_wire
