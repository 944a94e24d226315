#pragma once

#include "routing/config/route.hpp"

namespace keyway {

struct MigrateRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "migrate";
  static constexpr std::string_view sentence = "Moves keys to another route by the clock.";
  static constexpr config::Role role = config::Role::selects;
  /// The year 2200, which a Time can hold with two of the longest interval added.
  static constexpr config::Range start_range{0, 7'258'118'400};
  static constexpr config::Range interval_range{1, 315'360'000};

  config::RoutePtr from;
  config::RoutePtr to;
  std::chrono::seconds start_time{0};
  std::chrono::seconds interval{3600};

  config::Settings declare() override {
    return {setting::child("from", from, "Where the keys are at first.").required(),
            setting::child("to", to, "Where they are in the end.").required(),
            setting::whole("start_time", start_time, start_range,
                           "The Unix time from which deletes go to both.")
                .required()
                .steering()
                .on_page("from Unix time "),
            setting::whole("interval_s", interval, interval_range,
                           "Keys stay for one interval, and move during the next.")
                .steering()};
  }
};

}  // namespace keyway
