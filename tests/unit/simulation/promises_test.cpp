#include <set>

#include "routing/config/load.hpp"
#include "routing/config/route.hpp"
#include "tests/unit/simulation/seeds.hpp"
#include "tests/unit/simulation/tables.hpp"

namespace keyway::simulation {
namespace {

/// What the runs have had in them, all together.
struct Coverage {
  Judge judge;
  std::set<std::string> types;
  std::size_t refused = 0;
  std::size_t hits = 0;
  std::size_t stand_ins = 0;
  Runtime::Totals counts{};
};

/// One run: a table, four clients at work on a few keys, and servers that may be full, fail and be
/// taken out of their pools. Of five seeds, one has a `replicate` route that must lose nothing, and
/// two have several processes. One in three is slow enough for servers to be handed over and back.
class Schedule {
 public:
  Schedule(std::uint64_t seed, Coverage& coverage, bool replays = true)
      : timeline_(seed),
        shape_(std::array{Shape::one_replicate, Shape::any, Shape::any, Shape::for_fleet,
                          Shape::for_fleet}[seed % 5]),
        stretch_(seed % 3 == 0 ? 12 : 1),
        replays_(replays),
        has_old_servers_(seed % 7 < 2),
        coverage_(coverage),
        table_(draw_table()),
        terms_(table_.terms()),
        config_(load()),
        world_(timeline_, table_.servers()) {
    timeline_.run_for(700ms);
    end_ = timeline_.now() + length * stretch_;
    set_up_servers();
    for (std::size_t count = is_fleet() ? 2 + timeline_.below(2) : 1; count > 0; --count) {
      std::vector<Duration> distances(is_fleet() ? table_.servers() : 0);
      std::ranges::generate(distances, [this] { return timeline_.up_to(3ms); });
      world_.start(config_, 2, distances);
    }
    timeline_.run_for(2ms);
    const std::size_t large = seed % 6 == 0 ? large_value_bytes : 0;
    for (std::size_t number = 0; number < 3; ++number) {
      keys_.push_back({{timeline_, number, number == 0 ? Form::counter : Form::text,
                        table_.types().contains("chunk") ? 3000 : large}});
    }
    for (std::size_t index = 0; index < 4; ++index) {
      Process& process = *world_.processes()[index % world_.processes().size()];
      clients_.push_back(
          &process.add_client(index / 2, index < 3 ? Protocol::meta : Protocol::binary));
      timeline_.after(timeline_.up_to(5ms), [this, index] { act(*clients_[index]); });
    }
    if (seed % 5 != 3 && table_.servers() != 0) {
      timeline_.after(timeline_.up_to(40ms), [this] { disturb(); });
    }
    timeline_.after(timeline_.up_to(length * stretch_), [this] { reload(); });
  }

  /// The first broken promise, or nothing.
  std::string run() {
    timeline_.run_until(end_);
    await_answers();
    timeline_.run_for(1300ms);
    for (Client* client : clients_) {
      for (Subject& key : keys_) {
        key.history.send(*client, Deed::get, {}, table_.spell(key.history.key(), false, key.items));
      }
    }
    await_answers();
    if (std::ranges::any_of(clients_, &Client::confused)) {
      violation_ = "a client got a reply that did not fit its request\n";
    }
    for (const Subject& key : keys_) {
      coverage_.hits += key.history.hits();
      violation_ =
          violation_.empty() ? coverage_.judge.verdict(key.history, world_, terms_) : violation_;
    }
    coverage_.types.insert(table_.types().begin(), table_.types().end());
    for (std::size_t count = 0; count < coverage_.counts.size(); ++count) {
      coverage_.counts[count] += world_.count(static_cast<Count>(count));
    }
    return violation_.empty() ? "" : violation_ + remarks_ + table_.json();
  }

 private:
  using Shape = Table::Shape;
  using Form = History::Form;

  struct Subject {
    History history;
    std::map<std::string, std::size_t> items;
  };

  static constexpr Duration length = 500ms;

  bool is_fleet() const { return shape_ == Shape::for_fleet; }

  Table draw_table() {
    for (;; ++coverage_.refused) {
      Table table(timeline_, shape_);
      const LoadedConfig loaded = config::load_text(table.json());
      if (loaded.config) {
        return table;
      }
    }
  }

  config::Config load() {
    config::Config config = configuration(table_.json());
    config.journal.share = is_fleet() || timeline_.below(3) != 0;
    terms_.is_shared = terms_.is_shared && config.journal.share;
    if (shape_ == Shape::any && timeline_.below(6) == 0) {
      config.journal.memory_bytes = 300;
      config.journal.on_overflow =
          timeline_.below(2) == 0 ? config::OnOverflow::hold : config::OnOverflow::flush;
      remarks_ += "The journal is tiny.\n";
    }
    remarks_ += config.journal.share ? "" : "Nothing is shared.\n";
    return config;
  }

  void set_up_servers() {
    const bool are_full = shape_ != Shape::one_replicate && timeline_.below(3) == 0;
    terms_.evicts = are_full;
    remarks_ += has_old_servers_ ? "The servers are old.\n" : "";
    remarks_ += are_full ? "The servers are full.\n" : "";
    for (std::size_t index = 0; index < table_.servers(); ++index) {
      Server& server = world_.server(index);
      server.version = has_old_servers_ ? "1.6.18" : "1.6.45";
      if (are_full) {
        server.fill_up(2 + timeline_.below(6));
      }
      server.intercept = [this](const Request& request, Reply& /*reply*/) {
        return !replays_ && request.operation() == Operation::remove;
      };
      server.on_executed = [this, index](const Request& request) {
        note_execution(request, index);
        coverage_.stand_ins += request.key.view().find(":copy:") != std::string_view::npos ? 1 : 0;
      };
    }
  }

  /// Unless the table copies writes on purpose, an increment or append runs on one server at most.
  void note_execution(const Request& request, std::size_t server) {
    const bool copies =
        std::ranges::any_of(std::array{"replicate", "shadow", "routing_prefix"},
                            [&](const char* type) { return table_.types().contains(type); });
    // Replicas of a counter are also corrected by increments. The history judges those by value.
    if (!request.is_cumulative() || request.key.view().starts_with("keyway:") ||
        (copies && request.operation() == Operation::arithmetic)) {
      return;
    }
    const std::string change = request.key.view()[request.key.view().find("key") + 3] +
                               std::to_string(request.delta) + std::string(request.value.view());
    if (!executed_.emplace(change, copies ? server : 0).second) {
      violation_ = "an increment or append ran twice\n";
    }
  }

  void reload() {
    if (shape_ != Shape::one_replicate && timeline_.below(4) == 0) {
      config_.pools = configuration(table_.json(true)).pools;
      remarks_ += "The pools shrink at " + Timeline::text_of(timeline_.now()) + ".\n";
      world_.let_layouts_differ();
    }
    for (const auto& process : world_.processes()) {
      timeline_.after(timeline_.up_to(50ms), [this, &process] { process->reload(config_); });
    }
  }

  Deed draw_deed(const Client& client, const History& history) {
    using enum Deed;
    static constexpr std::array usual{get, get, get, gets, set, set, add, change, remove};
    static constexpr std::array others{
        gat,      touch, expire,     replace, meta_get,          meta_get,
        meta_get, lease, invalidate, empty,   set_with_own_token};
    const Deed deed = timeline_.below(3) != 0 ? usual[timeline_.below(usual.size())]
                                              : others[timeline_.below(others.size())];
    const bool is_possible = (deed != change || history.can_change()) &&
                             (deed < meta_get || speaks_meta(client)) &&
                             (!has_old_servers_ || (deed != empty && deed != set_with_own_token)) &&
                             (replays_ || (deed != remove && deed < meta_get));
    return is_possible ? deed : get;
  }

  /// A route that must lose nothing may have pools that cannot take such a command.
  bool speaks_meta(const Client& client) const {
    return &client != clients_.back() && shape_ != Shape::one_replicate;
  }

  void act(Client& client) {
    const std::size_t burst = timeline_.below(3) == 0 ? 3 : 1;
    for (std::size_t count = 1; count <= burst && timeline_.now() < end_; ++count) {
      Subject& key = keys_[timeline_.below(keys_.size())];
      const Deed deed = draw_deed(client, key.history);
      const bool is_write = !History::Entry{.deed = deed}.is_read();
      key.history.send(client, deed, count == burst ? go_on(client, key) : History::Done{},
                       table_.spell(key.history.key(), is_write, key.items));
    }
  }

  History::Done go_on(Client& client, Subject& key) {
    return [this, &client, &key](const History::Entry& done) {
      timeline_.after(timeline_.up_to(30ms * stretch_), [this, &client, &key, &done] {
        if (done.deed == Deed::gets && done.reply.cas != 0 && timeline_.now() < end_) {
          use_token(client, key, done);
        } else {
          act(client);
        }
      });
    };
  }

  void use_token(Client& client, Subject& key, const History::Entry& read) {
    constexpr std::array deeds{Deed::cas, Deed::cas, Deed::cas_or_stale, Deed::remove_with_token};
    Address address;
    do {
      address = table_.spell(key.history.key(), true, key.items);
    } while (address.item != read.address.item && timeline_.below(20) != 0);
    if (address.item != read.address.item) {
      act(client);
      return;
    }
    const Deed deed = deeds[speaks_meta(client) && replays_ ? timeline_.below(deeds.size()) : 0];
    key.history.send_after(read, client, deed, go_on(client, key), address);
  }

  void disturb() {
    if (timeline_.now() >= end_) {
      return;
    }
    // A fleet keeps the same server failing, so that its processes have keepers in common.
    Server& server = world_.server(shape_ == Shape::any ? timeline_.below(table_.servers()) : 0);
    const Duration span =
        timeline_.up_to(timeline_.below(3) == 0 ? 200ms : 60ms) * (stretch_ * 3 / 2);
    const std::array<std::function<void()>, 7> faults{
        [&] { server.stop(); },
        [&] { server.cut_off(); },
        [&] { server.cut_off_from(timeline_.below(world_.processes().size())); },
        [&] { server.crash(); },
        [&] { server.delay_a_connection(span); },
        [&] { server.garble_next_reply(); },
        [&] { server.drop_a_connection(); }};
    faults[timeline_.below(faults.size())]();
    timeline_.after(span, [&server] { server.resume(); });
    const Duration pause = timeline_.up_to(is_fleet() ? 300ms : 70ms) * stretch_;
    timeline_.after(stretch_ == 1 ? pause : pause + span, [this] { disturb(); });
  }

  void await_answers() {
    for (int wait = 0; wait < 200 && !std::ranges::all_of(clients_, &Client::idle); ++wait) {
      timeline_.run_for(50ms);
    }
  }

  Timeline timeline_;
  Shape shape_;
  /// Its pauses and faults are so many times as long.
  int stretch_;
  bool replays_;
  /// They lack the later meta flags, and so cannot keep an item's CAS when its token is handed
  /// back.
  bool has_old_servers_;
  Coverage& coverage_;
  Table table_;
  Terms terms_;
  std::string remarks_;
  config::Config config_;
  Time end_;
  std::deque<Subject> keys_;
  std::vector<Client*> clients_;
  std::set<std::pair<std::string, std::size_t>> executed_;
  std::string violation_;
  World world_;
};

TEST_CASE("every table that is not refused keeps the promise") {
  Coverage coverage;
  const std::uint64_t schedules = require_no_violation(
      1500, coverage.judge, [&](std::uint64_t seed) { return Schedule(seed, coverage).run(); });
  CHECK(coverage.hits > 10 * schedules);
  CHECK(coverage.refused < schedules);
  for (const config::RouteType& type : config::route_types()) {
    CHECK_MESSAGE(coverage.types.contains(std::string(type.name)), "no table has ", type.name);
  }
  for (const Count count :
       {Count::failovers, Count::rehashes, Count::repairs, Count::hot_hits, Count::journal_replays,
        Count::cas_hits, Count::server_errors, Count::server_retries, Count::hedged_reads,
        Count::writes_trailing, Count::chunked_writes}) {
    CHECK(coverage.counts[static_cast<std::size_t>(count)] >= schedules / 4);
  }
  CHECK(coverage.stand_ins >= schedules / 4);
}

TEST_CASE("the simulation finds old values when replay does nothing") {
  Coverage coverage;
  std::size_t found = 0;
  for (std::uint64_t seed = 1; seed <= 40; ++seed) {
    found += Schedule(seed, coverage, false).run().find("old value") != std::string::npos ? 1 : 0;
  }
  CHECK(found >= 4);
}

}  // namespace
}  // namespace keyway::simulation
