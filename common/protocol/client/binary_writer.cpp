#include "common/protocol/client/writers.hpp"

#include <algorithm>
#include <cstdint>
#include <limits>

#include "common/protocol/client/binary_opcodes.hpp"
#include "common/protocol/statistics.hpp"

namespace keyway::client {
namespace {

using binary::Code;
using binary::Header;

Header header_for(const Envelope& envelope) {
  return {.magic = binary::Magic::response, .opcode = envelope.opcode, .opaque = envelope.opaque};
}

/// A response with no extras and no CAS.
void write_plain(const Envelope& envelope, Code code, std::string_view key, std::string_view value,
                 OutputQueue& output) {
  Header header = header_for(envelope);
  header.code = code;
  header.key_size = static_cast<std::uint16_t>(key.size());
  header.body_size = static_cast<std::uint32_t>(key.size() + value.size());
  output.commit(header.write(output.prepare(Header::size)));
  output.append(key);
  output.append(value);
}

void write_error_packet(const Envelope& envelope, Code code, OutputQueue& output) {
  write_plain(envelope, code, {}, message_of(code), output);
}

void write_hit(const Request& request, const Reply& reply, const Envelope& envelope,
               OutputQueue& output) {
  const std::size_t key_size = traits_of(envelope.opcode).returns_key ? request.key.size() : 0;
  const std::size_t value_size = request.want.value ? reply.value.size() : 0;
  Header header = header_for(envelope);
  header.extras_size = sizeof(reply.flags);
  header.key_size = static_cast<std::uint16_t>(key_size);
  header.body_size = static_cast<std::uint32_t>(sizeof(reply.flags) + key_size + value_size);
  header.cas = reply.cas;
  char* next = header.write(output.prepare(Header::size + sizeof(reply.flags) + key_size));
  next = binary::store(next, reply.flags);
  output.commit(std::copy_n(request.key.view().data(), key_size, next));
  if (value_size != 0) {
    output.append_value(reply.value);
  }
}

void write_done(const Request& request, const Reply& reply, const Envelope& envelope,
                OutputQueue& output) {
  const bool counted = traits_of(envelope.opcode).family == Family::arithmetic;
  Header header = header_for(envelope);
  header.body_size = counted ? sizeof(reply.number) : 0;
  header.cas = request.want.cas ? reply.cas : 0;
  char* next = header.write(output.prepare(Header::size + sizeof(reply.number)));
  output.commit(counted ? binary::store(next, reply.number) : next);
}

/// A server's fault is never `internal_error`: on that, spymemcached cancels all that it has asked,
/// hangs up, and stays away for two seconds.
Code code_of(Fault fault) {
  switch (fault) {
    case Fault::overloaded:
      return Code::busy;
    case Fault::unsupported:
      return Code::not_supported;
    case Fault::refused:
      return Code::internal_error;
    case Fault::none:
    case Fault::timeout:
    case Fault::down:
    case Fault::connection:
    case Fault::protocol:
    case Fault::server:
      break;
  }
  return Code::temporary_failure;
}

Code code_of(const Request& request, const Reply& reply) {
  switch (reply.status) {
    case Status::ok:
      return Code::ok;
    case Status::not_found:
      return Code::not_found;
    case Status::not_stored:
      if (request.command == Command::add) {
        return Code::exists;
      }
      return request.command == Command::replace ? Code::not_found : Code::not_stored;
    case Status::exists:
      return Code::exists;
    case Status::non_numeric:
      return Code::non_numeric;
    case Status::too_large:
      return Code::too_large;
    case Status::out_of_memory:
      return Code::out_of_memory;
    case Status::invalid:
      return Code::invalid_arguments;
    case Status::failed:
      break;
  }
  return code_of(reply.fault);
}

void write_failure(const Request& request, const Reply& reply, const Envelope& envelope,
                   OutputQueue& output) {
  const Code code = code_of(request, reply);
  if (reply.failed() || reply.status == Status::invalid) {
    write_plain(envelope, code, {}, reply.value.view(), output);
  } else {
    write_error_packet(envelope, code, output);
  }
}

void write_read(const Request& request, const Reply& reply, const Envelope& envelope,
                OutputQueue& output) {
  if (reply.ok()) {
    write_hit(request, reply, envelope, output);
  } else if (reply.status != Status::not_found) {
    write_failure(request, reply, envelope, output);
  } else if (envelope.quiet) {
    return;
  } else if (traits_of(envelope.opcode).returns_key) {
    write_plain(envelope, Code::not_found, request.key.view(), {}, output);
  } else {
    write_error_packet(envelope, Code::not_found, output);
  }
}

void write_statistics(const Reply& reply, const Envelope& envelope, OutputQueue& output) {
  for_each_statistic(reply.value.view(), [&](std::string_view name, std::string_view value) {
    constexpr std::size_t longest_name = std::numeric_limits<std::uint16_t>::max();
    write_plain(envelope, Code::ok, name.substr(0, longest_name), value, output);
  });
  write_plain(envelope, Code::ok, {}, {}, output);
}

}  // namespace

void write_binary(const Request& request, const Reply& reply, const Envelope& envelope,
                  OutputQueue& output) {
  const Action action = envelope.action;
  if (action == Action::route && request.want.flags) {
    write_read(request, reply, envelope, output);
  } else if (envelope.settled()) {
    if (!envelope.quiet) {
      write_plain(envelope, envelope.code, {}, envelope.text, output);
    }
  } else if (action != Action::route && reply.status == Status::invalid) {
    // memcached gives this status for a forbidden flush too.
    write_error_packet(envelope, Code::authentication_error, output);
  } else if (!reply.ok()) {
    write_failure(request, reply, envelope, output);
  } else if (action == Action::stats) {
    write_statistics(reply, envelope, output);
  } else if (action == Action::version) {
    write_plain(envelope, Code::ok, {}, reply.value.view(), output);
  } else if (action == Action::authenticate) {
    write_plain(envelope, Code::ok, {}, "Authenticated", output);
  } else if (!envelope.quiet) {
    write_done(request, reply, envelope, output);
  }
}

}  // namespace keyway::client
