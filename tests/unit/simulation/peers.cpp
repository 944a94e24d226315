#include "tests/unit/simulation/peers.hpp"

#include <algorithm>
#include <cstdlib>
#include <iostream>

#include "common/protocol/client/client_codec.hpp"
#include "routing/core/call.hpp"
#include "tests/unit/drain.hpp"

namespace keyway::simulation {

struct Server::Connection {
  std::shared_ptr<Pipe> pipe;
  std::unique_ptr<ClientCodec> codec;
  std::string input;
  Request request;
  Reply reply;
  Envelope envelope;
  std::size_t process;
};

void Server::accept(const std::shared_ptr<Pipe>& pipe, std::size_t process) {
  if (cut_off_ || unreachable_for_.contains(process)) {
    pipe->sever();
    return;
  }
  Connection& connection = *connections_.emplace_back(std::make_shared<Connection>());
  connection.pipe = pipe;
  connection.process = process;
  pipe->on_bytes = [this, &connection](std::string_view bytes) {
    connection.input += bytes;
    serve(connection);
  };
  pipe->connect();
}

Reply Server::execute(const Request& request) {
  Reply reply;
  store_.execute(request, reply, timeline_.now());
  if (request.command == Command::flush_all) {
    flushed_ = timeline_.now();
  } else if (request.is_write() && request.key.view().starts_with("keyway:")) {
    own_keys_.emplace(request.key.view());
  }
  if (evictor_ && request.operation() != Operation::keyless) {
    make_room(request, reply);
  }
  return reply;
}

void Server::make_room(const Request& request, const Reply& reply) {
  const std::string key(request.key.view());
  Reply item;
  store_.execute({.want = {.size = true}, .no_bump = true, .key = request.key}, item,
                 timeline_.now());
  const bool reads = request.operation() == Operation::read && !(request.create && reply.won);
  if (!item.ok()) {
    evictor_->on_removed(key);
  } else if (reads && !request.no_bump) {
    evictor_->on_read(key);
  } else if (const auto victim =
                 !reads && reply.ok() ? evictor_->on_stored(key, item.size) : std::nullopt) {
    Reply removed;
    store_.execute({.command = Command::remove, .key = Key(*victim)}, removed, timeline_.now());
  }
}

/// Prints the commands on the keys that contain KEYWAY_TRACE.
void Server::trace(std::size_t process, const Request& request, const Reply& reply) const {
  static const char* const part = std::getenv("KEYWAY_TRACE");  // NOLINT(concurrency-mt-unsafe)
  if (part != nullptr && request.key.view().find(part) != std::string_view::npos) {
    std::cout << Timeline::text_of(timeline_.now()) << " port " << port_ << " process " << process
              << ": " << name_of(request.command) << (request.invalidate ? " I " : " ")
              << request.key.view() << " " << request.value.view().substr(0, 200) << " token "
              << request.cas.value_or(0) << " -> status " << static_cast<int>(reply.status) << " "
              << reply.value.view().substr(0, 20) << " token " << reply.cas
              << (reply.stale ? " stale\n" : "\n");
  }
}

bool Server::was_troubled(std::size_t process, Time from, Time until) const {
  return std::ranges::any_of(troubles_, [=](const Trouble& trouble) {
    return trouble.began <= until && from <= trouble.ended &&
           trouble.process.value_or(process) == process;
  });
}

std::string Server::troubles_text() const {
  std::string text;
  for (const auto& [what, began, ended, process] : troubles_) {
    text += " " + std::string(what) + " from " + Timeline::text_of(began) + " to " +
            Timeline::text_of(ended) + (process ? " for process " + std::to_string(*process) : "") +
            ";";
  }
  return text;
}

std::optional<std::string> Server::value(const std::string& key) {
  const Reply reply = execute({.want = {.value = true}, .key = Key(key)});
  return reply.ok() ? std::optional(std::string(reply.value.view())) : std::nullopt;
}

void Server::set(const std::string& key, const std::string& value) {
  execute({.command = Command::set, .value = Blob(value), .key = Key(key)});
}

void Server::evict(std::string_view prefix) {
  for (const std::string& key : own_keys_) {
    if (key.starts_with(prefix)) {
      execute({.command = Command::remove, .key = Key(key)});
    }
  }
}

Blob Server::statistics(std::string_view group) {
  const auto seconds_to = [this](Time time, std::int64_t plus) {
    return std::to_string(unix_seconds(time) - unix_seconds(started_) + plus);
  };
  if (group == "settings") {
    return Blob("cas_enabled yes\nlru_crawler yes\noldest " +
                (flushed_ ? seconds_to(*flushed_, 61) : "0") + "\n");
  }
  return Blob("curr_items " + std::to_string(store_.stats(timeline_.now()).curr_items) +
              "\nuptime " + seconds_to(timeline_.now(), 2) + "\n");
}

Server::Connection* Server::waiting_connection(std::size_t process) const {
  const auto found = std::ranges::find_if(connections_, [process](const auto& connection) {
    return connection->process == process && !connection->input.empty();
  });
  return found != connections_.end() ? found->get() : nullptr;
}

std::string_view Server::commands_of(std::size_t process) const {
  const Connection* connection = waiting_connection(process);
  return connection != nullptr ? std::string_view(connection->input) : "";
}

void Server::step(std::size_t process) {
  serve(*waiting_connection(process), true);
}

void Server::serve(Connection& connection, bool is_step) {
  const bool is_held = held_for_.contains(connection.process) ||
                       (stepping_ && !connection.input.starts_with("mg keyway:2:record"));
  if (stopped_ || connection.input.empty() || (is_held && !is_step)) {
    return;
  }
  if (!connection.codec) {
    connection.codec = make_client_codec(connection.input.front());
  }
  auto& [pipe, codec, input, request, reply, envelope, process] = connection;
  asker = process;
  std::string_view rest = input;
  OutputQueue output;
  for (bool more = true; more && codec->decode(rest, {}, request, reply, envelope);) {
    more = !is_step || envelope.settled() || envelope.action == Action::version ||
           (request.is_write() && is_about_mark(request.key.view()));
    if (envelope.action == Action::stats) {
      reply.value = statistics(request.value.view());
    } else if (envelope.action == Action::version) {
      reply.value = Blob(version);
    } else if (!envelope.settled() && !(intercept && intercept(request, reply))) {
      reply = execute(request);
      trace(process, request, reply);
      if (on_executed && reply.ok()) {
        on_executed(request);
      }
    }
    codec->encode(request, reply, envelope, output);
    request = {};
    reply = {};
    envelope = {};
  }
  input = std::string(rest);
  const bool garbled = !output.empty() && std::exchange(garble_, false);
  if (garbled) {
    troubles_.push_back({"garbled", timeline_.now(), timeline_.now() + 5ms, process});
  }
  pipe->send((garbled ? "nonsense of no protocol at all\r\n" : "") + drain(output));
}

void Server::stop() {
  stopped_ = true;
  troubles_.push_back({"stopped", timeline_.now()});
}

void Server::cut_off() {
  cut_off_ = true;
  troubles_.push_back({"cut off", timeline_.now()});
  for (const auto& connection : connections_) {
    if (connection->pipe->is_open()) {
      connection->pipe->sever();
    }
  }
}

void Server::cut_off_from(std::size_t process) {
  unreachable_for_.insert(process);
  troubles_.push_back({"cut off", timeline_.now(), Time::max(), process});
  for (const auto& connection : connections_) {
    if (connection->process == process && connection->pipe->is_open()) {
      connection->pipe->sever();
    }
  }
}

void Server::crash() {
  cut_off();
  troubles_.back().what = "crashed";
  for (const auto& connection : connections_) {
    connection->input.clear();
  }
  execute({.command = Command::flush_all});
  started_ = timeline_.now();
  flushed_.reset();
}

void Server::resume() {
  stopped_ = cut_off_ = false;
  unreachable_for_.clear();
  held_for_.clear();
  for (Trouble& trouble : troubles_) {
    trouble.ended = std::min(trouble.ended, timeline_.now());
  }
  // The newest first: a probe is answered before the old sockets are looked at.
  std::for_each(connections_.rbegin(), connections_.rend(),
                [this](const auto& connection) { serve(*connection); });
}

Server::Connection* Server::pick_connection() {
  if (connections_.empty()) {
    return nullptr;
  }
  const std::size_t back = timeline_.below(std::min<std::size_t>(connections_.size(), 3));
  return connections_[connections_.size() - 1 - back].get();
}

void Server::delay_a_connection(Duration delay) {
  if (const Connection* connection = pick_connection()) {
    connection->pipe->delay_until(timeline_.now() + delay);
    troubles_.push_back({"slow", timeline_.now(), timeline_.now() + delay, connection->process});
  }
}

void Server::drop_a_connection() {
  if (const Connection* connection = pick_connection();
      connection != nullptr && connection->pipe->is_open()) {
    connection->pipe->sever();
    troubles_.push_back(
        {"dropped a connection", timeline_.now(), timeline_.now() + 1ms, connection->process});
  }
}

Client::Client(Process& process, std::size_t number, std::shared_ptr<Pipe> pipe, Protocol protocol)
    : process_(process),
      number_(number),
      pipe_(std::move(pipe)),
      codec_(make_server_codec(protocol, 2 * large_value_bytes)) {
  pipe_->on_bytes = [this](std::string_view bytes) { on_bytes(bytes); };
}

void Client::send(const Request& request, Done done) {
  OutputQueue output;
  codec_->encode(request, ++next_opaque_, output);
  waiting_.push_back({request, next_opaque_, std::move(done)});
  pipe_->send(drain(output));
}

void Client::on_bytes(std::string_view bytes) {
  input_.feed(bytes, [this](std::string_view& input) {
    while (!input.empty() && !confused_) {
      const Decoded decoded = waiting_.empty() ? Decoded::mismatch
                                               : codec_->decode(input, waiting_.front().request,
                                                                waiting_.front().opaque, reply_);
      confused_ = decoded == Decoded::mismatch;
      if (decoded != Decoded::reply) {
        return;
      }
      const Done done = std::move(waiting_.front().done);
      waiting_.erase(waiting_.begin());
      done(std::exchange(reply_, {}));
    }
  });
}

}  // namespace keyway::simulation
