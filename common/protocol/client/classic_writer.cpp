#include "common/protocol/client/line_writer.hpp"
#include "common/protocol/client/text_syntax.hpp"
#include "common/protocol/client/writers.hpp"
#include "common/protocol/statistics.hpp"

namespace keyway::client {
namespace {

void write_item(const Request& request, const Reply& reply, OutputQueue& output) {
  constexpr std::string_view start = "VALUE ";
  LineWriter line(output, start.size() + request.key.size() + 3 * LineWriter::number_room);
  (line << start).bytes(request.key.view()) << ' ';
  line.number(reply.flags) << ' ';
  line.number(static_cast<std::uint32_t>(reply.value.size()));
  if (request.want.cas) {
    (line << ' ').number(reply.cas);
  }
  line.end_line();
  output.append_value(reply.value);
}

void write_get(const Request& request, const Reply& reply, GetPart part, OutputQueue& output) {
  if (reply.ok()) {
    write_item(request, reply, output);
    if (part == GetPart::inner) {
      output.append(line_end);
    } else {
      output.append("\r\nEND\r\n");
    }
  } else if (reply.status != Status::not_found) {
    write_error(request, reply, output);
  } else if (part != GetPart::inner) {
    write_line("END", output);
  }
}

void write_success(const Request& request, const Reply& reply, OutputQueue& output) {
  switch (request.operation()) {
    case Operation::store:
      write_line("STORED", output);
      break;
    case Operation::remove:
      write_line("DELETED", output);
      break;
    case Operation::arithmetic:
      LineWriter(output, LineWriter::number_room).number(reply.number).end_line();
      break;
    case Operation::read:
      write_line("TOUCHED", output);
      break;
    case Operation::debug:
    case Operation::keyless:
      write_line("OK", output);
      break;
  }
}

void write_outcome(const Request& request, const Reply& reply, OutputQueue& output) {
  switch (reply.status) {
    case Status::ok:
      write_success(request, reply, output);
      break;
    case Status::not_found:
      write_line("NOT_FOUND", output);
      break;
    case Status::not_stored:
      write_line("NOT_STORED", output);
      break;
    case Status::exists:
      write_line("EXISTS", output);
      break;
    default:
      write_error(request, reply, output);
      break;
  }
}

void write_statistics(const Request& request, const Reply& reply, std::string_view last_line,
                      OutputQueue& output) {
  if (reply.status == Status::not_found) {
    write_line(unknown_command, output);
  } else if (!reply.ok()) {
    write_error(request, reply, output);
  } else {
    for_each_statistic(reply.value.view(), [&](std::string_view name, std::string_view value) {
      constexpr std::string_view start = "STAT ";
      LineWriter line(output, start.size() + name.size() + 1 + value.size());
      (line << start).foreign(name);
      (line << ' ').foreign(value);
      line.end_line();
    });
    write_line(last_line, output);
  }
}

}  // namespace

void write_classic(const Request& request, const Reply& reply, const Envelope& envelope,
                   OutputQueue& output) {
  if (envelope.action == Action::route && request.want.value) {
    write_get(request, reply, envelope.part, output);
  } else if (envelope.settled()) {
    if (!envelope.text.empty()) {
      write_line(envelope.text, output);
    }
  } else if (envelope.action == Action::stats || envelope.action == Action::list) {
    write_statistics(request, reply, envelope.text, output);
  } else if (envelope.action == Action::version) {
    output.append("VERSION ");
    write_line(reply.value.view(), output);
  } else if (envelope.action == Action::refresh_certs) {
    write_line(reply.value.view(), output);
  } else if (envelope.action == Action::authenticate) {
    write_line(reply.ok() ? "STORED" : "CLIENT_ERROR authentication failure", output);
  } else {
    write_outcome(request, reply, output);
  }
}

}  // namespace keyway::client
