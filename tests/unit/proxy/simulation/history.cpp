#include "tests/unit/proxy/simulation/history.hpp"

#include <algorithm>
#include <array>

namespace keyway::simulation {
namespace {

constexpr unsigned change_bits = 2 * History::max_changes;
constexpr std::size_t max_keys = 16;

bool is_read(Command command) {
  return command == Command::get || command == Command::gets;
}
bool is_change(Command command) {
  return command == Command::incr || command == Command::append;
}
bool is_store(Command command) {
  return command == Command::set || command == Command::add || command == Command::cas;
}

}  // namespace

Request History::begin(Command command, std::size_t client, std::uint64_t moment,
                       std::size_t read) {
  Request request{.command = command, .key = Key(key_)};
  if (is_read(command)) {
    request.want = {.value = true, .flags = true, .cas = command == Command::gets};
  } else if (is_store(command)) {
    request.mode = command == Command::add ? StoreMode::add : StoreMode::set;
    request.value = Blob(std::to_string((entries_.size() * max_keys + number_) << change_bits) +
                         padding_of(entries_.size()));
  } else if (command == Command::incr) {
    request.delta = std::uint64_t{1} << (2 * changes_);
  } else if (command == Command::append) {
    request.mode = StoreMode::append;
    request.value = Blob(std::string(1, static_cast<char>('a' + changes_)));
  }
  entries_.push_back({.command = command,
                      .client = client,
                      .began = moment,
                      .detail = is_change(command) ? changes_++ : read});
  return request;
}

void History::end(std::size_t operation, const Reply& reply, std::uint64_t moment) {
  Entry& entry = entries_[operation];
  entry.ended = moment;
  entry.status = reply.status;
  entry.value = reply.value.view();
  if (is_read(entry.command) && reply.ok()) {
    const std::size_t start =
        std::min(entry.value.find_first_not_of("0123456789"), entry.value.size());
    if (start == 0) {
      entry.is_whole = false;
      return;
    }
    const std::string padding = padding_of(parse(entry.value.substr(0, start)).store);
    entry.is_whole = std::string_view(entry.value).substr(start).starts_with(padding);
    entry.value.erase(start, padding.size());
  }
}

std::string History::padding_of(std::size_t store) const {
  // One of these leaves room for a few appends within a KiB.
  const std::array<std::size_t, 3> sizes{0, std::min<std::size_t>(padding_, 1007), padding_};
  std::string padding(sizes[store % sizes.size()], static_cast<char>('A' + store % 26));
  return padding;
}

History::Provenance History::parse(const std::string& value) const {
  std::size_t digits = 0;
  const std::uint64_t number = std::stoull(value, &digits);
  Provenance provenance{.key_number = (number >> change_bits) % max_keys,
                        .store = (number >> change_bits) / max_keys};
  for (std::size_t index = 0; index < max_changes; ++index) {
    provenance.changes[index] =
        static_cast<int>(is_counter_ ? (number >> (2 * index)) % 4
                                     : std::ranges::count(value, static_cast<char>('a' + index)));
  }
  return provenance;
}

/// One client's commands on one key stay in order even when they are pipelined.
bool History::precedes(std::size_t first, std::size_t second) const {
  return entries_[first].ended < entries_[second].began ||
         (first < second && entries_[first].client == entries_[second].client);
}

bool History::is_acknowledged_write(std::size_t operation) const {
  const Entry& entry = entries_[operation];
  return (!is_read(entry.command) && entry.status == Status::ok) ||
         (entry.command == Command::remove && entry.status == Status::not_found);
}

/// A store was acknowledged before it, and every delete that could matter came before that.
bool History::surely_present(std::size_t operation) const {
  for (std::size_t store = 0; store < operation; ++store) {
    bool present = is_store(entries_[store].command) && is_acknowledged_write(store) &&
                   precedes(store, operation);
    for (std::size_t other = 0; present && other < size(); ++other) {
      present = entries_[other].command != Command::remove || precedes(other, store) ||
                precedes(operation, other);
    }
    if (present) {
      return true;
    }
  }
  return false;
}

std::optional<std::string> History::judge_hit(std::size_t read) const {
  if (!entries_[read].is_whole) {
    return "got a value that is not whole";
  }
  const Provenance seen = parse(entries_[read].value);
  if (seen.key_number != number_ || seen.store >= size() ||
      !is_store(entries_[seen.store].command)) {
    return "got another key's value";
  }
  if (precedes(read, seen.store)) {
    return "saw a later write";
  }
  if (std::ranges::max(seen.changes) > 1) {
    return "saw a change that ran twice";
  }
  for (std::size_t write = 0; write < size(); ++write) {
    if (is_acknowledged_write(write) && precedes(seen.store, write) && precedes(write, read) &&
        (!is_change(entries_[write].command) || seen.changes[entries_[write].detail] == 0)) {
      return "saw an old value, from before " + std::to_string(write);
    }
  }
  return std::nullopt;
}

std::optional<std::string> History::judge(std::size_t operation, bool lossless) const {
  const Entry& entry = entries_[operation];
  const bool ok = entry.status == Status::ok;
  if (entry.ended == UINT64_MAX) {
    return "was never answered";
  }
  if (is_read(entry.command) && ok) {
    return judge_hit(operation);
  }
  for (std::size_t write = 0; entry.command == Command::cas && ok && write < size(); ++write) {
    if (is_acknowledged_write(write) && precedes(entry.detail, write) &&
        precedes(write, operation)) {
      return "succeeded with a token from before " + std::to_string(write);
    }
  }
  // A healthy replica that lacks the item cannot speak for one that is silent.
  const bool undecidable =
      entry.value.ends_with("may hold the item did not answer") && !surely_present(operation);
  if (lossless && entry.status == Status::failed && !is_change(entry.command) && !undecidable) {
    return "failed although a replica was healthy";
  }
  const bool found_nothing = entry.command == Command::add ? ok
                                                           : entry.status == Status::not_found ||
                                                                 entry.status == Status::not_stored;
  if (lossless && found_nothing && entry.command != Command::remove && surely_present(operation)) {
    return "did not find an item that a healthy replica has";
  }
  return std::nullopt;
}

std::optional<std::string> History::violation(bool lossless) const {
  for (std::size_t operation = 0; operation < size(); ++operation) {
    if (const auto fault = judge(operation, lossless)) {
      return "key " + key_ + ", operation " + std::to_string(operation) + " " + *fault;
    }
  }
  return std::nullopt;
}

std::size_t History::hits() const {
  return std::ranges::count_if(entries_, [](const Entry& entry) {
    return is_read(entry.command) && entry.status == Status::ok;
  });
}

std::string History::text() const {
  std::string lines;
  for (std::size_t operation = 0; operation < size(); ++operation) {
    const Entry& entry = entries_[operation];
    const bool hit = is_read(entry.command) && entry.status == Status::ok && entry.is_whole;
    lines += std::to_string(operation) + ": client " + std::to_string(entry.client) + " " +
             std::string(name_of(entry.command)) + " from " + std::to_string(entry.began) + " to " +
             std::to_string(entry.ended) + ", status " +
             std::to_string(static_cast<int>(entry.status)) + " " + entry.value +
             (hit ? " of " + std::to_string(parse(entry.value).store) : "") + "\n";
  }
  return lines;
}

}  // namespace keyway::simulation
