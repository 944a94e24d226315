#include "common/protocol/client/binary_codec.hpp"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "common/protocol/client/binary_opcodes.hpp"
#include "common/protocol/client/writers.hpp"
#include "common/protocol/protocol.hpp"

namespace keyway::client {
namespace {

using binary::Code;
using binary::Header;
using binary::load;

constexpr std::string_view sasl_mechanism = "PLAIN";
constexpr std::size_t max_mechanism_size = 32;

/// Whether the extras, the key and the value are those that the opcode takes.
bool well_formed(const Header& header, Family family, const ClientRules& rules) {
  const std::size_t extras = header.extras_size;
  const bool key = header.key_size != 0;
  const bool value = header.value_size() != 0;
  switch (family) {
    case Family::get:
      return extras == 0 && key && !value;
    case Family::touch:
      return extras == 4 && key;
    case Family::store:
      return extras == 8 && key;
    case Family::extend:
    case Family::sasl_exchange:
      return extras == 0 && key;
    case Family::remove:
      return (extras == 0 || (extras == 4 && rules.delete_hold)) && key && !value;
    case Family::arithmetic:
      return extras == 20 && key && !value;
    case Family::flush:
      return (extras == 0 || extras == 4) && !key && !value;
    case Family::stat:
      return extras == 0;
    case Family::noop:
    case Family::version:
    case Family::quit:
    case Family::sasl_list:
      return header.body_size == 0;
    case Family::unknown:
      break;
  }
  return true;
}

/// The status with which a header ends the connection, or ok.
Code fatal_error(const Header& header, Family family, bool fails_as_miss,
                 const ClientRules& rules) {
  if (!header.consistent()) {
    return Code::unknown_command;
  }
  if (rules.must_authenticate && family != Family::version && family != Family::sasl_list &&
      family != Family::sasl_exchange) {
    return Code::authentication_error;
  }
  if ((header.key_size > Key::max_size && !fails_as_miss) || !well_formed(header, family, rules)) {
    return Code::invalid_arguments;
  }
  return Code::ok;
}

Expiry load_expiry(const char* bytes) {
  return {load<std::uint32_t>(bytes)};
}

/// The time in a delete or a flush, where zero is the same as none.
std::optional<Expiry> load_delay(std::string_view extras) {
  if (extras.empty() || load_expiry(extras.data()).never()) {
    return std::nullopt;
  }
  return load_expiry(extras.data());
}

void take_arithmetic(const char* extras, Request& request) {
  request.decrement = request.command == Command::decr;
  request.delta = load<std::uint64_t>(extras);
  if (load<std::uint32_t>(extras + 16) != binary::no_create) {
    request.initial = load<std::uint64_t>(extras + 8);
    request.create = load_expiry(extras + 16);
  }
}

/// The commands that are routed.
void take_keyed(Family family, std::uint64_t cas, std::string_view extras, Request& request) {
  if (family == Family::touch) {
    request.expiry = load_expiry(extras.data());
    return;
  }
  if (cas != 0) {
    request.cas = cas;
  }
  if (family == Family::store) {
    request.flags = load<std::uint32_t>(extras.data());
    request.expiry = load_expiry(extras.data() + 4);
    if (cas != 0) {
      request.command = Command::cas;
      request.mode = StoreMode::set;
    }
  } else if (family == Family::remove) {
    request.hold = load_delay(extras);
  } else if (family == Family::arithmetic) {
    take_arithmetic(extras.data(), request);
  }
}

void take_keyless(Family family, std::string_view extras, std::string_view key,
                  const Frame& frame) {
  if (family == Family::flush) {
    frame.envelope.action = Action::flush;
    frame.request.expiry = load_delay(extras);
  } else if (family == Family::stat) {
    frame.envelope.action = Action::stats;
    frame.request.value = Blob(key);
  } else if (family == Family::quit) {
    frame.envelope.action = Action::close;
  } else if (family == Family::version) {
    frame.envelope.action = Action::version;
  } else {
    frame.answer({});
  }
}

void refuse(Code code, const Frame& frame) {
  frame.refuse(message_of(code));
  frame.envelope.code = code;
  frame.envelope.quiet = false;
}

void take_opcode(const OpcodeTraits& traits, const Frame& frame) {
  frame.request.command = traits.command;
  frame.request.mode = traits.mode;
  frame.request.want = traits.want;
  frame.envelope.quiet = traits.quiet;
}

bool is_plain(std::string_view mechanism) {
  constexpr char lower_case = 'a' - 'A';
  return std::ranges::equal(mechanism, sasl_mechanism, [](char given, char capital) {
    return given == capital || given == capital + lower_case;
  });
}

/// A PLAIN message is an identity to act as, NUL, the user, NUL and the password. All users have
/// the same rights, so the first is ignored.
void take_plain_message(std::string_view message, const Frame& frame) {
  if (std::ranges::count(message, '\0') != 2) {
    refuse(Code::authentication_error, frame);
    return;
  }
  message.remove_prefix(message.find('\0') + 1);
  const std::size_t user_size = message.find('\0');
  frame.authenticate(message.substr(0, user_size), message.substr(user_size + 1));
}

}  // namespace

BinaryCodec::BinaryCodec(const Progress& from)
    : in_quiet_reads_(from.in_quiet_reads), awaits_sasl_step_(from.awaits_sasl_step) {
  skipper_.start(from.to_skip);
}

ClientCodec::Progress BinaryCodec::progress(std::string_view input) {
  return {.is_binary = true,
          .input = std::string(head_.view()).append(value().so_far()).append(input),
          .to_skip = skipper_.missing(),
          .in_quiet_reads = in_quiet_reads_,
          .awaits_sasl_step = awaits_sasl_step_};
}

bool BinaryCodec::decode(std::string_view& input, const ClientRules& rules, Request& request,
                         Reply& reply, Envelope& envelope) {
  if (!decode_frame(input, rules, {request, reply, envelope})) {
    return false;
  }
  in_quiet_reads_ = envelope.fails_as_miss && envelope.quiet;
  return true;
}

bool BinaryCodec::decode_frame(std::string_view& input, const ClientRules& rules,
                               const Frame& frame) {
  if (!head_.empty()) {
    return decode_value(input, frame.request);
  }
  if (!skipper_.feed(input) || input.size() < Header::size) {
    return false;
  }
  Envelope& envelope = frame.envelope;
  const Header header = Header::read(input.data());
  if (header.magic != binary::Magic::request) {
    frame.refuse_and_close({});
    envelope.quiet = true;
    return true;
  }
  envelope.opcode = header.opcode;
  envelope.opaque = header.opaque;
  const OpcodeTraits& traits = traits_of(header.opcode);
  const Family family = traits.family;
  const bool fails_as_miss =
      traits.want.value && (traits.quiet || in_quiet_reads_ || rules.failed_reads_miss);
  if (const Code code = fatal_error(header, family, fails_as_miss, rules); code != Code::ok) {
    frame.refuse_and_close(message_of(code));
    envelope.code = code;
    return true;
  }
  if (family == Family::unknown) {
    return pass_over(header, Code::unknown_command, input, frame);
  }
  if (family == Family::sasl_list || family == Family::sasl_exchange) {
    return decode_sasl(header, input, rules, frame);
  }
  if (header.key_size > Key::max_size) {
    take_opcode(traits, frame);
    frame.refuse_long_key();
    skipper_.start(Header::size + header.body_size);
    skipper_.feed(input);
    return true;
  }
  envelope.fails_as_miss = fails_as_miss;
  return decode_command(header, input, rules, frame);
}

bool BinaryCodec::decode_command(const Header& header, std::string_view& input,
                                 const ClientRules& rules, const Frame& frame) {
  const std::size_t size = Header::size + header.extras_size + header.key_size;
  if (input.size() < size) {
    return false;
  }
  const std::string_view extras{input.data() + Header::size, header.extras_size};
  const std::string_view key{input.data() + size - header.key_size, header.key_size};
  const std::string_view head = input.substr(0, size);
  input.remove_prefix(size);

  const OpcodeTraits& traits = traits_of(header.opcode);
  Request& request = frame.request;
  take_opcode(traits, frame);
  if (traits.family >= Family::flush) {
    take_keyless(traits.family, extras, key, frame);
  } else {
    request.key.assign(key);
    if (traits.family == Family::get) {
      return true;
    }
    take_keyed(traits.family, header.cas, extras, request);
  }

  if (traits.family == Family::store || traits.family == Family::extend) {
    if (header.value_size() <= rules.max_value_bytes) {
      value().start(header.value_size());
      if (decode_value(input, request)) {
        return true;
      }
      head_ = Blob(head);
      return false;
    }
    refuse(Code::too_large, frame);
    frame.refuse_size(message_of(Code::too_large), traits.command == Command::set);
  }
  skipper_.start(header.value_size());
  return true;
}

bool BinaryCodec::decode_sasl(const Header& header, std::string_view& input,
                              const ClientRules& rules, const Frame& frame) {
  if (!rules.offers_authentication) {
    return pass_over(header, Code::unknown_command, input, frame);
  }
  if (header.key_size > max_mechanism_size) {
    return pass_over(header, Code::invalid_arguments, input, frame);
  }
  if (header.value_size() > max_credentials_bytes) {
    return pass_over(header, Code::out_of_memory, input, frame);
  }
  if (input.size() < Header::size + header.body_size) {
    return false;
  }
  const std::string_view mechanism = input.substr(Header::size, header.key_size);
  const std::string_view message =
      input.substr(Header::size + mechanism.size(), header.value_size());
  input.remove_prefix(Header::size + header.body_size);

  const bool awaited = std::exchange(awaits_sasl_step_, false);
  const bool step = header.opcode == binary::Opcode::sasl_step;
  if (header.opcode == binary::Opcode::sasl_list_mechanisms) {
    frame.answer(sasl_mechanism);
  } else if (step ? !awaited : !is_plain(mechanism)) {
    refuse(Code::authentication_error, frame);
  } else if (!step && message.empty()) {
    awaits_sasl_step_ = true;
    frame.answer({});
    frame.envelope.code = Code::authentication_continue;
  } else {
    take_plain_message(message, frame);
  }
  return true;
}

bool BinaryCodec::decode_value(std::string_view& input, Request& request) {
  if (!value().feed(input)) {
    return false;
  }
  request.value = value().take();
  head_ = {};
  return true;
}

bool BinaryCodec::pass_over(const Header& header, Code code, std::string_view& input,
                            const Frame& frame) {
  refuse(code, frame);
  input.remove_prefix(Header::size);
  skipper_.start(header.body_size);
  return true;
}

void BinaryCodec::encode(const Request& request, const Reply& reply, const Envelope& envelope,
                         OutputQueue& output) {
  write_binary(request, reply, envelope, output);
}

}  // namespace keyway::client
