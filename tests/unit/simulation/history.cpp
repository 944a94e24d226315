#include "tests/unit/simulation/history.hpp"

#include <algorithm>

namespace keyway::simulation {
namespace {

constexpr unsigned change_bits = 2 * History::max_changes;
constexpr std::size_t max_keys = 64;
constexpr Expiry long_life{3600};

constexpr auto deed_names = std::to_array<std::string_view>(
    {"get", "gets", "gat", "touch", "touch -1", "set", "add", "replace", "cas", "change", "delete",
     "mg", "mg N", "ms E", "ms I C", "md C", "md I", "md x"});

bool is_among(Deed deed, std::initializer_list<Deed> deeds) {
  return std::ranges::count(deeds, deed) != 0;
}

/// All but the key, the value and the tokens.
Request form_of(Deed deed) {
  constexpr Wanted item{.value = true, .flags = true};
  switch (deed) {
    case Deed::get:
      return {.want = item};
    case Deed::gets:
      return {.command = Command::gets, .want = {.value = true, .flags = true, .cas = true}};
    case Deed::gat:
      return {.command = Command::gat, .want = item, .expiry = long_life};
    case Deed::touch:
    case Deed::expire:
      return {.command = Command::touch, .expiry = deed == Deed::touch ? long_life : Expiry{-1}};
    case Deed::set:
      return {.command = Command::set};
    case Deed::add:
      return {.command = Command::add, .mode = StoreMode::add};
    case Deed::replace:
      return {.command = Command::replace, .mode = StoreMode::replace};
    case Deed::cas:
      return {.command = Command::cas};
    case Deed::change:
      return {.command = Command::append, .mode = StoreMode::append};
    case Deed::remove:
      return {.command = Command::remove};
    case Deed::meta_get:
      return {.command = Command::meta_get, .want = item};
    case Deed::lease:
      return {.command = Command::meta_get, .want = item, .create = long_life};
    case Deed::set_with_own_token:
    case Deed::cas_or_stale:
      return {.command = Command::meta_set, .invalidate = deed == Deed::cas_or_stale};
    default:
      return {.command = Command::meta_delete,
              .invalidate = deed == Deed::invalidate,
              .empties = deed == Deed::empty};
  }
}

}  // namespace

bool History::Entry::stores() const {
  using enum Deed;
  return is_among(deed, {set, add, replace, cas, set_with_own_token, cas_or_stale});
}

bool History::Entry::needs_token() const {
  return is_among(deed, {Deed::cas, Deed::cas_or_stale, Deed::remove_with_token});
}

bool History::Entry::is_plain() const {
  return is_among(deed, {Deed::set, Deed::set_with_own_token, Deed::remove, Deed::invalidate});
}

bool History::Entry::is_read() const {
  return is_among(deed, {Deed::get, Deed::gets, Deed::meta_get});
}

void History::send(Client& client, Deed deed, const Done& done, std::optional<Address> address) {
  send(begin(deed, std::move(address).value_or(Address{key()})), client, done);
}

void History::send_after(const Entry& read, Client& client, Deed deed, const Done& done,
                         Address address) {
  Entry& entry = begin(deed, std::move(address));
  entry.detail = read.number;
  send(entry, client, done);
}

void History::plant(const std::vector<Server*>& servers) {
  Entry& entry = begin(Deed::set, {key()});
  for (Server* server : servers) {
    server->set(key(), value_of(entry.number));
  }
  end(entry, {});
}

void History::observe(Server& server) {
  if (const std::optional<std::string> value = server.value(key())) {
    end(begin(Deed::get, {key()}), {.value = Blob(*value)});
  }
}

History::Entry& History::begin(Deed deed, Address address) {
  return entries_.emplace_back(Entry{.number = entries_.size(),
                                     .deed = deed,
                                     .address = std::move(address),
                                     .began = timeline_.now()});
}

void History::send(Entry& entry, Client& client, const Done& done) {
  entry.client = &client;
  entry.process = &client.process();
  entry.outlook_before = client.process().outlook();
  client.send(request_for(entry), [this, &entry, &client, done](const Reply& reply) {
    entry.outlook = client.process().outlook();
    end(entry, reply);
    if (done) {
      done(entry);
    }
  });
}

Request History::request_for(Entry& entry) {
  Request request = form_of(entry.deed);
  if (entry.deed == Deed::change) {
    entry.detail = changes_++;
    request.value = Blob(std::string(1, static_cast<char>('a' + entry.detail)));
    if (form_ == Form::counter) {
      request = {.command = Command::incr, .delta = std::uint64_t{1} << (2 * entry.detail)};
    }
  } else if (entry.stores()) {
    request.value = Blob(value_of(entry.number));
  }
  if (entry.needs_token()) {
    request.cas = entries_[entry.detail].reply.cas;
  } else if (entry.deed == Deed::set_with_own_token) {
    request.new_cas = 1'000'000 + entry.number;
  }
  request.key = Key(entry.address.key);
  return request;
}

void History::end(Entry& entry, const Reply& reply) {
  entry.ended = timeline_.now();
  entry.reply = reply;
  if (!reply.ok()) {
    return;
  }
  entry.reply.value = {};
  if (form_of(entry.deed).want.value) {
    entry.sight = parse(reply.value.view());
  } else if (entry.deed == Deed::change && form_ == Form::counter) {
    entry.sight = parse(std::to_string(reply.number));
  }
}

std::string History::value_of(std::size_t store) const {
  // One of these leaves room for a few appends within a KiB.
  const std::array<std::size_t, 3> sizes{0, std::min<std::size_t>(padding_, 1000), padding_};
  return std::to_string(((store + 1) * max_keys + number_ % max_keys) << change_bits) +
         std::string(sizes[store % sizes.size()], static_cast<char>('A' + store % 26));
}

History::Sight History::parse(std::string_view value) const {
  Sight sight;
  // A number that has become shorter is padded.
  value = value.substr(0, value.find(' '));
  const std::size_t digits = std::min(value.find_first_not_of("0123456789"), value.size());
  if (digits != 0) {
    const std::uint64_t number = std::stoull(std::string(value.substr(0, digits)));
    const std::size_t store = (number >> change_bits) / max_keys - 1;
    const std::string padding = value_of(store).erase(0, digits);
    if ((number >> change_bits) % max_keys != number_ % max_keys || store >= entries_.size() ||
        !entries_[store].stores() || !value.substr(digits).starts_with(padding)) {
      return {.is_intact = false};
    }
    sight.store = store;
    value.remove_prefix(digits + padding.size());
    for (std::size_t index = 0; index < max_changes; ++index) {
      sight.changes[index] = static_cast<int>((number >> (2 * index)) % 4);
    }
  }
  for (const char letter : value) {
    const std::size_t index = letter - 'a';
    if (index >= max_changes) {
      return {.is_intact = false};
    }
    ++sight.changes[index];
  }
  return sight;
}

std::size_t History::hits() const {
  return std::ranges::count_if(
      entries_, [](const Entry& entry) { return entry.is_read() && entry.reply.ok(); });
}

std::string History::text() const {
  std::string lines;
  for (const Entry& entry : entries_) {
    lines += std::to_string(entry.number) + ": " +
             (entry.process != nullptr ? "process " + std::to_string(entry.process->number()) +
                                             " client " + std::to_string(entry.client->number())
                                       : "on a server") +
             ", " + std::string(deed_names.at(static_cast<std::size_t>(entry.deed))) + " " +
             entry.address.key +
             (entry.needs_token() || entry.deed == Deed::change
                  ? " (" + std::to_string(entry.detail) + ")"
                  : "") +
             " from " + Timeline::text_of(entry.began) + " to " + Timeline::text_of(entry.ended) +
             ", status " + std::to_string(static_cast<int>(entry.reply.status)) + " " +
             std::string(entry.reply.value.view()) + (entry.reply.stale ? "stale " : "");
    if (entry.sight) {
      lines += "of " + (entry.sight->store ? std::to_string(*entry.sight->store) : "nothing");
      for (std::size_t index = 0; index < max_changes; ++index) {
        lines += entry.sight->changes[index] != 0 ? " +" + std::to_string(index) : "";
      }
    }
    lines += "\n";
  }
  return lines;
}

}  // namespace keyway::simulation
