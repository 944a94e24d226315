#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"

namespace keyway::simulation {

/// What clients did with one key, and the judge of what they were told.
///
/// A value says where it came from. A store writes its operation's number. Each increment then adds
/// a power of four of its own, and each append a letter, so that one which is lost or runs twice
/// shows.
class History {
 public:
  struct Entry {
    Command command;
    std::size_t client;
    /// Of a count that all keys share.
    std::uint64_t began;
    std::uint64_t ended = UINT64_MAX;
    Status status = Status::failed;
    /// For a read that hit: its value without the padding, and whether it had all of that.
    std::string value;
    bool is_whole = true;
    /// For an increment or append, which of them it is. For a cas, the read that gave its token.
    std::size_t detail = 0;
  };

  static constexpr std::size_t max_changes = 20;

  /// Unless `padding` is zero, some values are followed by up to that many capitals.
  History(std::string key, std::size_t number, bool is_counter, std::size_t padding)
      : key_(std::move(key)),
        number_(number),
        is_counter_(is_counter),
        padding_(is_counter ? 0 : padding) {}

  bool can_change() const { return changes_ < max_changes; }
  Command change() const { return is_counter_ ? Command::incr : Command::append; }

  /// Notes an operation, whose number is the size before, and returns its request.
  Request begin(Command command, std::size_t client, std::uint64_t moment, std::size_t read = 0);
  void end(std::size_t operation, const Reply& reply, std::uint64_t moment);
  std::size_t size() const { return entries_.size(); }

  /// The first broken promise. With `lossless`, a value that goes missing is one too.
  std::optional<std::string> violation(bool lossless) const;
  std::size_t hits() const;
  std::string text() const;

 private:
  struct Provenance {
    std::size_t key_number = 0;
    std::size_t store = 0;
    std::vector<int> changes = std::vector<int>(max_changes);
  };

  std::string padding_of(std::size_t store) const;
  Provenance parse(const std::string& value) const;
  bool precedes(std::size_t first, std::size_t second) const;
  bool is_acknowledged_write(std::size_t operation) const;
  bool surely_present(std::size_t operation) const;
  std::optional<std::string> judge_hit(std::size_t read) const;
  std::optional<std::string> judge(std::size_t operation, bool lossless) const;

  std::string key_;
  std::size_t number_;
  bool is_counter_;
  std::size_t padding_;
  std::size_t changes_ = 0;
  std::vector<Entry> entries_;
};

}  // namespace keyway::simulation
