#pragma once

#include <memory>
#include <set>
#include <string>
#include <vector>

#include "common/buffer/input_buffer.hpp"
#include "common/protocol/server/server_codec.hpp"
#include "common/store/store.hpp"
#include "tests/unit/simulation/evictor.hpp"
#include "tests/unit/simulation/network.hpp"

namespace keyway::simulation {

class Process;

/// For a key, or a line that has one.
inline bool is_about_mark(std::string_view text) {
  return text.find("keyway:2:slot") != std::string_view::npos ||
         text.find("keyway:2:mark") != std::string_view::npos;
}

/// A memcached, made of keyway's own store and codecs, that can be made to misbehave.
class Server {
 public:
  Server(Timeline& timeline, std::size_t port)
      : timeline_(timeline), port_(port), started_(timeline.now() - 1h) {}

  /// `process` is the number of the keyway at the other end.
  void accept(const std::shared_ptr<Pipe>& pipe, std::size_t process);

  /// As a client of its own would, but in no time.
  Reply execute(const Request& request);
  std::optional<std::string> value(const std::string& key);
  void set(const std::string& key, const std::string& value);
  /// Whether it has ever had that item of keyway's own.
  bool has_stored(std::string_view key) const { return own_keys_.contains(std::string(key)); }
  /// Removes those of keyway's own items whose keys begin so.
  void evict(std::string_view prefix);
  /// From now on it has room for only so many items of each size.
  void fill_up(std::size_t room) { evictor_.emplace(room); }
  /// Whether it has failed that process in this span.
  bool was_troubled(std::size_t process, Time from, Time until) const;
  bool was_ever_troubled() const { return !troubles_.empty(); }
  std::string troubles_text() const;

  /// It takes connections and bytes, and runs them when it resumes, even if keyway has left.
  void stop();
  /// Connections break and are refused. Its items stay.
  void cut_off();
  /// The same, for one keyway alone.
  void cut_off_from(std::size_t process);
  void crash();
  void resume();
  /// One connection delivers nothing for a while, and the others go on.
  void delay_a_connection(Duration delay);
  /// One connection breaks, and the server is none the worse.
  void drop_a_connection();
  void garble_next_reply() { garble_ = true; }

  /// From now on a command runs only at a `step`, unless it is a poll of the shared journal.
  /// A mark and the write behind it, which leave in one packet, are one step.
  void hold_commands() { stepping_ = true; }
  /// The same for all the commands of one keyway alone, until the server resumes.
  void hold_commands_of(std::size_t process) { held_for_.insert(process); }
  /// Empty if none is waiting.
  std::string_view commands_of(std::size_t process) const;
  void step(std::size_t process);

  /// Sees each request first, and may change it. If it returns true, it has given the reply.
  std::function<bool(Request&, Reply&)> intercept;
  /// The process whose request that is.
  std::size_t asker = 0;
  std::function<void(const Request&)> on_executed;
  std::string version = "1.6.18";

 private:
  struct Connection;
  struct Trouble {
    std::string_view what;
    Time began;
    Time ended = Time::max();
    /// Nothing if it is for all.
    std::optional<std::size_t> process;
  };

  void trace(std::size_t process, const Request& request, const Reply& reply) const;
  void make_room(const Request& request, const Reply& reply);
  void serve(Connection& connection, bool is_step = false);
  Connection* waiting_connection(std::size_t process) const;
  Blob statistics(std::string_view group);
  /// One of the newest, or null.
  Connection* pick_connection();

  Timeline& timeline_;
  std::size_t port_;
  Store store_{
      {.memory_bytes = std::size_t{3} << 20, .max_value_bytes = 256 << 10, .hash_seed = 1}};
  Time started_;
  std::optional<Time> flushed_;
  std::set<std::string> own_keys_;
  std::optional<Evictor> evictor_;
  std::vector<Trouble> troubles_;
  std::set<std::size_t> unreachable_for_;
  std::set<std::size_t> held_for_;
  std::vector<std::shared_ptr<Connection>> connections_;
  bool stopped_ = false;
  bool cut_off_ = false;
  bool garble_ = false;
  bool stepping_ = false;
};

/// A client that pipelines requests in one protocol.
class Client {
 public:
  using Done = std::function<void(const Reply&)>;

  Client(Process& process, std::size_t number, std::shared_ptr<Pipe> pipe, Protocol protocol);

  Process& process() const { return process_; }
  /// Among those of its process.
  std::size_t number() const { return number_; }

  void send(const Request& request, Done done);
  bool idle() const { return waiting_.empty(); }
  /// Some reply did not fit its request.
  bool confused() const { return confused_; }

 private:
  struct Waiting {
    Request request;
    std::uint32_t opaque;
    Done done;
  };

  void on_bytes(std::string_view bytes);

  Process& process_;
  std::size_t number_;
  std::shared_ptr<Pipe> pipe_;
  std::unique_ptr<ServerCodec> codec_;
  InputBuffer input_;
  std::vector<Waiting> waiting_;
  Reply reply_;
  std::uint32_t next_opaque_ = 0;
  bool confused_ = false;
};

}  // namespace keyway::simulation
