#pragma once

#include <cstddef>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "routing/config/value.hpp"
#include "routing/import/import.hpp"
#include "routing/import/output.hpp"

namespace keyway::importing {

using config::Object;
using config::Value;

inline constexpr config::Range timeout_range{.least = 1, .most = 3'600'000};

/// What every import does: reading, messages, names, a bound on work, and the final check.
class Conversion {
 public:
  using Parser = std::optional<Node> (*)(std::string_view text, config::Problems& errors);

  explicit Conversion(const Options& options) : errors_(options.name), notes_(options.name) {}

  /// The file's root, which lives as long as this does. None if it is unreadable.
  std::optional<Value> read(std::string_view bytes, Parser parse);

  /// Does nothing if `value` is absent.
  void note(const Value& value, std::string_view difference);
  /// About the file as a whole.
  void note(std::string_view difference) { notes_.add({}, "", difference); }

  /// A valid name for a pool or route that nothing else has: `wanted` if possible.
  std::string claim_name(std::string_view wanted);

  /// Counts `node` against the bound on all that is built, copies included. False, with an error at
  /// `value`, once that is passed.
  bool afford(const Value& value, const Node& node);
  /// There is no point in going on: that bound is passed, or no more errors can be listed.
  bool is_exhausted() const { return spent_ > budget || errors_.is_full(); }

  bool has_errors() const { return errors_.count() != 0; }

  /// `result` is ignored if there were errors.
  Imported finish(Node result = {});

 private:
  static constexpr std::size_t budget = std::size_t{8} << 20;

  config::Problems errors_;
  config::Problems notes_;
  std::optional<Node> document_;
  std::set<std::string> names_{"local"};
  std::size_t spent_ = 0;
};

}  // namespace keyway::importing
