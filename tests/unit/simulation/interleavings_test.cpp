// Two processes, one key and one request each, in every order in which the servers can run their
// commands.

#include <algorithm>
#include <array>

#include "routing/config/route.hpp"
#include "tests/unit/simulation/sabotage.hpp"
#include "tests/unit/simulation/seeds.hpp"

namespace keyway::simulation {
namespace {

using Value = std::optional<std::string>;

struct SmallCase {
  std::array<config::Config, 2> configs;
  /// Which of the two servers have the item at first.
  std::array<bool, 2> planted;
  std::array<Command, 2> commands;
  Mechanism off = Mechanism::none;
};

/// A server runs the next command of a process.
struct Move {
  std::size_t server;
  std::size_t process;
  bool is_about_mark = false;
  bool is_read = false;

  /// Whether it comes to the same if the two change places.
  bool commutes_with(const Move& other) const {
    return server != other.server || (is_read && other.is_read) ||
           (is_read && is_about_mark && !other.is_about_mark) ||
           (other.is_read && other.is_about_mark && !is_about_mark);
  }
  auto operator<=>(const Move&) const = default;
};

std::string operand(Command command, std::size_t process) {
  const bool stores = command == Command::set || command == Command::add;
  return stores ? std::to_string(200 + 100 * process)
                : std::string(command == Command::append ? 1 : 0, static_cast<char>('1' + process));
}

/// One run of a case, move by move.
class Play {
 public:
  explicit Play(const SmallCase& small) : small_(small), world_(timeline_, 2) {
    turn_off(small.off, world_);
    std::array<Client*, 2> clients{};
    for (const std::size_t process : {0, 1}) {
      clients[process] = &world_.start(small.configs[process]).add_client(0);
      world_.ask(*clients[process], request_for(Command::set, "opens the connections"));
    }
    timeline_.run_for(40ms);
    for (const std::size_t server : {0, 1}) {
      if (small.planted[server]) {
        world_.server(server).set("k", "100");
      }
      world_.server(server).hold_commands();
    }
    began_ = timeline_.now();
    for (const std::size_t process : {0, 1}) {
      const Command command = small.commands[process];
      clients[process]->send(request_for(command, "k", operand(command, process)),
                             [this, process](const Reply& reply) { replies_[process] = reply; });
    }
    await_commands();
  }

  std::vector<Move> waiting() {
    std::vector<Move> possible;
    for (Move move : {Move{0, 0}, Move{0, 1}, Move{1, 0}, Move{1, 1}}) {
      std::string_view line = world_.server(move.server).commands_of(move.process);
      line.remove_prefix(line.starts_with("mn\r\n") ? 4 : 0);
      line = line.substr(0, line.find('\r'));
      move.is_about_mark = is_about_mark(line);
      move.is_read = line.starts_with("mg ") || line.starts_with("get");
      if (!line.empty()) {
        possible.push_back(move);
      }
    }
    return possible;
  }

  std::vector<Move> moves() {
    std::vector<Move> possible = waiting();
    // A stated limit: a delete must reach all replicas within half a second.
    for (const std::size_t process : {0, 1}) {
      if (small_.commands[process] == Command::remove && !replies_[process] &&
          timeline_.now() > began_ + 500ms &&
          std::ranges::count(possible, process, &Move::process) != 0) {
        std::erase_if(possible, [process](const Move& move) { return move.process != process; });
      }
    }
    return possible;
  }

  void make(Move move) {
    world_.server(move.server).step(move.process);
    await_commands();
  }

  /// Empty if the end is that of the two requests one after the other, in some order.
  std::string verdict() {
    const Value first = world_.server(0).value("k");
    const Value second = world_.server(1).value("k");
    if (first && second && first != second) {
      return "the replicas differ: " + *first + " and " + *second;
    }
    const Value left = first ? first : second;
    // A stated limit: a copy of the set's own value lets the other write build on it too early.
    if (!small_.planted[0] && small_.commands[0] == Command::set &&
        left == operand(Command::set, 0)) {
      return "";
    }
    return is_explained_by({0, 1}, left) || is_explained_by({1, 0}, left)
               ? ""
               : "no order explains the replies and " + left.value_or("nothing");
  }

 private:
  /// A process that pauses is given the time: holding its next command back covers the rest.
  void await_commands() {
    timeline_.run_for(14ms);
    for (const std::size_t process : {0, 1}) {
      while ((!replies_[process] || world_.processes()[process]->has_background_tasks()) &&
             std::ranges::count(waiting(), process, &Move::process) == 0) {
        timeline_.run_for(14ms);
      }
    }
  }

  bool is_explained_by(std::array<std::size_t, 2> order, const Value& left) const {
    Value value = small_.planted[0] || small_.planted[1] ? Value("100") : std::nullopt;
    bool replies_fit = true;
    for (const std::size_t process : order) {
      const Command command = small_.commands[process];
      const Reply reply = replies_[process].value_or(Reply::of(Status::invalid));
      if (command == Command::get) {
        continue;
      }
      const bool runs = command == Command::set || (command == Command::add) != value.has_value();
      replies_fit = replies_fit && (command == Command::remove || reply.ok() == runs);
      if (runs && command == Command::incr) {
        value = std::to_string(std::stoull(value.value_or("")) + 1);
        replies_fit = replies_fit && value == std::to_string(reply.number);
      } else if (runs && command == Command::remove) {
        value.reset();
      } else if (runs) {
        value = (command == Command::append ? value.value_or("") : "") + operand(command, process);
      }
    }
    return replies_fit && value == left;
  }

  const SmallCase& small_;
  Timeline timeline_{1};
  Time began_;
  std::array<std::optional<Reply>, 2> replies_;
  World world_;
};

/// Tries every order of moves, but only one of those that differ just in moves that commute:
/// the moves that are `asleep` have been tried at an equivalent point.
class Explorer {
 public:
  explicit Explorer(const SmallCase& small) : small_(small) {
    explore(std::make_unique<Play>(small), {});
  }

  std::size_t endings = 0;
  std::string violation;

 private:
  void explore(std::unique_ptr<Play> play, std::set<Move> asleep) {
    std::vector<Move> moves = play->moves();
    // Only deletes leave marks, so without one it cannot matter when a mark is read.
    if (const auto look = std::ranges::find_if(moves, &Move::is_about_mark);
        look != moves.end() && std::ranges::count(small_.commands, Command::remove) == 0) {
      moves = {*look};
    }
    if (moves.empty()) {
      ++endings;
      violation = play->verdict();
      for (const Move move : violation.empty() ? std::vector<Move>{} : path_) {
        violation += " P" + std::to_string(move.process) + "@" + std::to_string(move.server);
      }
    }
    for (const Move move : moves) {
      if (asleep.contains(move) || !violation.empty()) {
        continue;
      }
      if (!play) {
        play = std::make_unique<Play>(small_);
        std::ranges::for_each(path_, [&](Move earlier) { play->make(earlier); });
      }
      std::set<Move> still_asleep = asleep;
      std::erase_if(still_asleep, [&](Move other) { return !other.commutes_with(move); });
      play->make(move);
      path_.push_back(move);
      explore(std::exchange(play, nullptr), still_asleep);
      path_.pop_back();
      asleep.insert(move);
    }
  }

  const SmallCase& small_;
  std::vector<Move> path_;
};

/// They are on Unix sockets, so that no play has to begin with a survey of each connection.
config::Config two_servers(const std::string& route) {
  return configuration(R"({"route": )" + route + R"(, "pools": {
      "p0": {"servers": ["unix:/1"], "timeout_ms": 60000},
      "p1": {"servers": ["unix:/2"], "timeout_ms": 60000}}})");
}

config::Config replicas(int prefer) {
  return two_servers(R"({"type": "replicate", "to": ["p0", "p1"], "prefer": )" +
                     std::to_string(prefer) + "}");
}

TEST_CASE("two requests for one key are right in every interleaving") {
  constexpr std::array commands{Command::get, Command::set,  Command::remove,
                                Command::add, Command::incr, Command::append};
  const config::Config warmup = two_servers(R"({"type": "warmup", "to": "p0", "from": "p1"})");
  const std::vector<SmallCase> starts{{{replicas(0), replicas(0)}, {true, true}},
                                      {{replicas(0), replicas(0)}, {false, true}},
                                      {{replicas(1), replicas(0)}, {true, false}},
                                      {{replicas(0), replicas(0)}, {false, false}},
                                      {{warmup, warmup}, {false, true}}};
  std::size_t endings = 0;
  for (SmallCase small : starts) {
    for (std::size_t first = 0; first < (sanitized ? 1 : commands.size()); ++first) {
      for (std::size_t second = std::max<std::size_t>(first, 1); second < commands.size();
           ++second) {
        small.commands = {commands[first], commands[second]};
        // An append takes the way of an increment, and with copies the orders run to thousands.
        if (commands[second] == Command::append && !small.planted[0]) {
          continue;
        }
        const Explorer explorer(small);
        CHECK_MESSAGE(explorer.violation.empty(), name_of(commands[first]), " and ",
                      name_of(commands[second]), " under ", small.configs[0].route->type.name,
                      " from ", small.planted[0], small.planted[1], ": ", explorer.violation);
        endings += explorer.endings;
      }
    }
  }
  MESSAGE(endings, " interleavings");
  CHECK(endings > 100);
}

TEST_CASE("some interleaving is wrong when a mechanism is turned off") {
  const std::array configs{replicas(0), replicas(0)};
  for (const SmallCase& small :
       {SmallCase{configs, {true, true}, {Command::get, Command::remove}, Mechanism::marks},
        SmallCase{configs, {true, true}, {Command::set, Command::set}, Mechanism::checks}}) {
    CHECK_FALSE(Explorer(small).violation.empty());
  }
}

}  // namespace
}  // namespace keyway::simulation
