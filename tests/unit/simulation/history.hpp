#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <optional>
#include <string>

#include "tests/unit/simulation/world.hpp"

namespace keyway::simulation {

/// What a client does with a key. Those from `meta_get` on need the meta protocol.
enum class Deed : std::uint8_t {
  get,
  gets,
  gat,
  touch,
  /// A touch with a time in the past.
  expire,
  set,
  add,
  replace,
  cas,
  /// An increment or an append.
  change,
  remove,
  meta_get,
  /// `mg N`
  lease,
  /// `ms E`
  set_with_own_token,
  /// `ms I C`
  cas_or_stale,
  /// `md C`
  remove_with_token,
  /// `md I`
  invalidate,
  /// `md x`
  empty,
};

/// One way to write a key, and the items that it stands for: one, or one in each region.
struct Address {
  std::string key;
  /// The item that gives the answer, and a bit for each that a write reaches.
  std::size_t item = 0;
  std::uint64_t items = 1;
};

/// What clients did with one key, in any of its spellings, and what they were told.
///
/// A value says where it came from. A store writes its operation's number. Each increment then adds
/// a power of four of its own, and each append a letter, so that one which is lost or runs twice
/// shows.
class History {
 public:
  static constexpr std::size_t max_changes = 20;

  /// What a hit or an increment has shown of an item.
  struct Sight {
    /// Nothing for an item that began empty.
    std::optional<std::size_t> store;
    std::array<int, max_changes> changes{};
    bool is_intact = true;
  };

  struct Entry {
    bool stores() const;
    bool needs_token() const;
    /// Whether it means the same whatever is stored.
    bool is_plain() const;
    bool is_read() const;

    std::size_t number = 0;
    Deed deed = Deed::get;
    Address address;
    /// Null for what is done on the servers themselves.
    const Process* process = nullptr;
    const Client* client = nullptr;
    Time began;
    Time ended = Time::max();
    /// Of its process, as it began and as it ended.
    Process::Outlook outlook_before;
    Process::Outlook outlook;
    /// Without the value, unless it is an error's.
    Reply reply = Reply::of(Status::failed);
    std::optional<Sight> sight;
    /// For a change, which of them it is. With a token, the read that gave it.
    std::size_t detail = 0;
  };
  using Done = std::function<void(const Entry&)>;

  enum class Form : std::uint8_t { counter, text };

  /// Unless `padding` is zero, some texts are followed by up to that many capitals.
  History(Timeline& timeline, std::size_t number, Form form, std::size_t padding = 0)
      : timeline_(timeline),
        number_(number),
        form_(form),
        padding_(form == Form::counter ? 0 : padding) {}

  std::string key() const { return "key" + std::to_string(number_); }
  bool can_change() const { return changes_ < max_changes; }

  /// Without an address, the key is spelled plainly.
  void send(Client& client, Deed deed, const Done& done = {}, std::optional<Address> address = {});
  /// For a deed that needs the token of `read`.
  void send_after(const Entry& read, Client& client, Deed deed, const Done& done, Address address);

  /// Stores one value on these servers, as if that had been done long ago.
  void plant(const std::vector<Server*>& servers);
  /// Notes what a read from this server would give now.
  void observe(Server& server);

  const std::deque<Entry>& entries() const { return entries_; }
  Form form() const { return form_; }
  std::size_t hits() const;
  std::string text() const;

 private:
  Entry& begin(Deed deed, Address address);
  void send(Entry& entry, Client& client, const Done& done);
  Request request_for(Entry& entry);
  void end(Entry& entry, const Reply& reply);
  std::string value_of(std::size_t store) const;
  Sight parse(std::string_view value) const;

  Timeline& timeline_;
  std::size_t number_;
  Form form_;
  std::size_t padding_;
  std::size_t changes_ = 0;
  std::deque<Entry> entries_;
};

}  // namespace keyway::simulation
