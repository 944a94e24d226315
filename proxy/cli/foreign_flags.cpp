#include "proxy/cli/foreign_flags.hpp"

#include <array>

#include "common/log.hpp"
#include "routing/config/text.hpp"

namespace keyway::cli {
namespace {

struct Flag {
  std::string_view names;
  std::string_view reason;
  bool takes_value = false;
  bool is_refused = false;
  /// A value that asks for what keyway does anyway.
  std::optional<std::string_view> harmless;
};

constexpr std::string_view no_slabs = "the store has no slab classes";

constexpr auto known_flags = std::to_array<Flag>({
    {.names = "-U,--udp-port",
     .reason = "there is no UDP, so only -U 0 is accepted",
     .takes_value = true,
     .is_refused = true,
     .harmless = "0"},
    {.names = "-S,--enable-sasl",
     .reason = "use -Y with a file of user:password, which also turns on SASL PLAIN",
     .is_refused = true},
    {.names = "-i,--license", .reason = "this is not memcached", .is_refused = true},
    {.names = "-A,--enable-shutdown", .reason = "there is no shutdown command; send SIGTERM"},
    {.names = "-B,--protocol",
     .reason = "every listener takes every protocol",
     .takes_value = true,
     .harmless = "auto"},
    {.names = "-C,--disable-cas", .reason = "CAS is always on"},
    {.names = "-L,--enable-largepages", .reason = "page size is left to the kernel"},
    {.names = "-N,--napi-ids,--napi_ids",
     .reason = "connections are dealt evenly",
     .takes_value = true},
    {.names = "-R,--max-reqs-per-event", .reason = "clients take turns", .takes_value = true},
    {.names = "-b,--listen-backlog", .reason = "the backlog is the system's", .takes_value = true},
    {.names = "-f,--slab-growth-factor", .reason = no_slabs, .takes_value = true},
    {.names = "-k,--lock-memory", .reason = "memory is not locked"},
    {.names = "-n,--slab-min-size", .reason = no_slabs, .takes_value = true},
    {.names = "-r,--enable-coredumps", .reason = "set the limit with ulimit -c or LimitCORE"},
});

}  // namespace

void ForeignFlags::add_to(Command& command) {
  for (const Flag& flag : known_flags) {
    Given& given = given_.emplace_back();
    flag.takes_value ? command.add(flag.names, "", given.value, "")
                     : command.add(flag.names, "", given.is_set, "");
  }
}

bool ForeignFlags::report() const {
  bool may_start = true;
  for (std::size_t index = 0; index < given_.size(); ++index) {
    const Flag& flag = known_flags[index];
    const Given& given = given_[index];
    if (given.is_set || (given.value && config::trim(*given.value) != flag.harmless)) {
      std::string message = "memcached's flag ";
      message.append(flag.names).append(" has no meaning in keyway");
      message.append(flag.is_refused ? ": " : " and is ignored: ").append(flag.reason);
      log::write(flag.is_refused ? log::Level::error : log::Level::warning, message);
      may_start = may_start && !flag.is_refused;
    }
  }
  return may_start;
}

}  // namespace keyway::cli
