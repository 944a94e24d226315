#include "proxy/stats/statistics.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <cmath>
#include <concepts>

#include "common/buffer/transit.hpp"
#include "common/log.hpp"
#include "common/protocol/protocol.hpp"
#include "proxy/runtime.hpp"
#include "proxy/stats/hottest.hpp"

namespace keyway {
namespace {

class Lines {
 public:
  void add(std::string_view name, std::string_view value) {
    for (const std::string_view part : {name, {" "}, value, {"\n"}}) {
      text_.append(part);
    }
  }
  void add(std::string_view name, std::integral auto value) { add(name, std::to_string(value)); }

  Reply reply() const { return {.value = text_}; }

 private:
  Blob text_;
};

std::string seconds_text(const timeval& time) {
  const std::string fraction = std::to_string(1'000'000 + time.tv_usec);
  return std::to_string(time.tv_sec) + "." + fraction.substr(1);
}

void add_process(Lines& lines, const Runtime& runtime, Time now) {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  lines.add("pid", getpid());
  lines.add("uptime", unix_seconds(now) - unix_seconds(runtime.started));
  lines.add("time", unix_seconds(now));
  lines.add("version", protocol_level);
  lines.add("keyway_version", KEYWAY_VERSION);
  lines.add("pointer_size", 8 * sizeof(void*));
  lines.add("rusage_user", seconds_text(usage.ru_utime));
  lines.add("rusage_system", seconds_text(usage.ru_stime));
  lines.add("max_connections", runtime.plan.get()->config->limits.max_connections);
  lines.add("curr_connections", runtime.connections.load());
  lines.add("connection_structures", runtime.connections.load());
  lines.add("accepting_conns", runtime.ready ? 1 : 0);
  lines.add("threads", runtime.worker_count);
}

void add_store(Lines& lines, const StoreStats& store) {
  lines.add("limit_maxbytes", store.limit_maxbytes);
  lines.add("hash_bytes", store.hash_bytes);
  lines.add("bytes", store.bytes);
  lines.add("curr_items", store.curr_items);
  lines.add("total_items", store.total_items);
  lines.add("get_expired", store.get_expired);
  lines.add("get_flushed", store.get_flushed);
  lines.add("expired_unfetched", store.expired_unfetched);
  lines.add("evicted_unfetched", store.evicted_unfetched);
  lines.add("evictions", store.evictions);
  lines.add("reclaimed", store.reclaimed);
}

void add_general(Lines& lines, Runtime& runtime, Time now) {
  add_process(lines, runtime, now);
  const Runtime::Totals baseline = runtime.stats_baseline.get();
  const Runtime::Totals totals = runtime.totals();
  for (std::size_t index = 0; index < count_kinds; ++index) {
    lines.add(describe_counts()[index].name, totals[index] - baseline[index]);
  }
  add_store(lines, runtime.store.stats(now));
  lines.add("buffer_bytes", transit::in_use());
  const Journal::Stats journal = runtime.fleet.journal().stats();
  lines.add("journal_bytes", journal.bytes);
  lines.add("journal_overflows", journal.overflows);
  lines.add("journal_file_behind", journal.file_behind ? 1 : 0);
  const ReloadHistory reloads = runtime.reloads.get();
  lines.add("reloads", reloads.applied);
  lines.add("reloads_refused", reloads.refused);
}

/// A statistic's name must be one word.
std::string as_word(std::string_view bytes) {
  std::string word;
  for (const char byte : log::printable(bytes)) {
    word += byte == ' ' ? std::string("\\x20") : std::string(1, byte);
  }
  return word;
}

void add_hot_keys(Lines& lines, const Runtime& runtime, Time now) {
  constexpr std::size_t listed = 32;
  for (const HotKey& hot : hottest(*runtime.plan.get(), listed, now)) {
    lines.add(as_word(hot.key), std::llround(hot.reads_per_second));
  }
}

}  // namespace

Reply statistics(Runtime& runtime, std::string_view group, Time now) {
  Lines lines;
  if (group.empty()) {
    add_general(lines, runtime, now);
  } else if (group == "hotkeys") {
    add_hot_keys(lines, runtime, now);
  } else if (group == "reset") {
    runtime.stats_baseline.set(runtime.totals());
    runtime.store.reset_stats();
  } else {
    return Reply::of(Status::not_found);
  }
  return lines.reply();
}

}  // namespace keyway
