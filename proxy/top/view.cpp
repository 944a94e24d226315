#include "proxy/top/view.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <map>
#include <span>
#include <utility>

#include "proxy/runtime/logging.hpp"

namespace keyway::top {
namespace {

using admin::Snapshot;

constexpr std::size_t widest_name = 40;
/// A gap, the heading and one line.
constexpr std::size_t least_table_rows = 3;

std::string fixed(double value, int decimals = 0) {
  std::array<char, 32> digits{};
  const auto [end, error] =
      std::to_chars(digits.begin(), digits.end(), value, std::chars_format::fixed, decimals);
  return error == std::errc{} ? std::string(digits.data(), end) : "?";
}

std::string left(std::string text, std::size_t width) {
  if (text.size() > width) {
    text.resize(width);
    text.back() = '~';
  }
  text.resize(width + 2, ' ');
  return text;
}

std::string right(const std::string& text, std::size_t width) {
  return std::string(width - std::min(width - 1, text.size()), ' ') + text;
}

/// A count that fell was started again.
double growth(std::uint64_t before, std::uint64_t after) {
  return static_cast<double>(after >= before ? after - before : after);
}

/// A dash when there is no interval: at first, and after a restart.
std::string rate(const View& view, std::uint64_t before, std::uint64_t after) {
  const double seconds = view.latest.uptime_s - view.earlier.uptime_s;
  const bool known = seconds > 0 && view.latest.start_time == view.earlier.start_time;
  return known ? fixed(growth(before, after) / seconds) : "-";
}

std::string hit_rate(double hits, double misses) {
  return hits + misses > 0 ? fixed(100 * hits / (hits + misses), 1) + "%" : "-";
}

Frame summary(const View& view) {
  const Snapshot& latest = view.latest;
  const Snapshot::Traffic& before = view.earlier.traffic;
  const Snapshot::Traffic& after = latest.traffic;
  const auto up = std::ranges::count(latest.servers, "up", &Snapshot::Server::state);
  Frame frame{
      {"keyway " + latest.version + " at " + view.address + "  " +
       (latest.ready ? "ready" : "not ready") + "  clients " + std::to_string(latest.connections) +
       "  servers up " + std::to_string(up) + "/" + std::to_string(latest.servers.size())},
      {"reads/s " + rate(view, before.reads, after.reads) + "  writes/s " +
       rate(view, before.writes, after.writes) + "  errors/s " +
       rate(view, before.errors, after.errors) + "  hit rate " +
       hit_rate(growth(before.hits, after.hits), growth(before.misses, after.misses))}};
  if (!view.failure.empty()) {
    frame.push_back({"UNREACHABLE: " + view.failure + "; these figures are old", Tone::alarm});
  }
  if (!latest.reloads.errors.empty()) {
    frame.push_back({"last reload refused: " + latest.reloads.errors.front(), Tone::alarm});
  }
  return frame;
}

std::size_t column_width(const Snapshot& snapshot, std::string Snapshot::Server::*field,
                         std::string_view heading) {
  std::size_t width = heading.size();
  for (const Snapshot::Server& server : snapshot.servers) {
    width = std::max(width, (server.*field).size());
  }
  return std::min(width, widest_name);
}

Frame server_table(const View& view) {
  if (view.latest.servers.empty()) {
    return {};
  }
  std::map<std::string_view, const Snapshot::Server*> earlier;
  for (const Snapshot::Server& server : view.earlier.servers) {
    earlier[server.address] = &server;
  }
  const std::size_t pool_width = column_width(view.latest, &Snapshot::Server::pool, "POOL");
  const std::size_t name_width = column_width(view.latest, &Snapshot::Server::name, "SERVER");
  const auto row = [&](const std::array<std::string, 8>& cells) {
    return left(cells[0], 8) + left(cells[1], pool_width) + left(cells[2], name_width) +
           right(cells[3], 7) + right(cells[4], 7) + right(cells[5], 9) + right(cells[6], 8) +
           (cells[7].empty() ? "" : "  " + cells[7]);
  };
  Frame frame{{},
              {row({"STATE", "POOL", "SERVER", "REQ/S", "ERR/S", "MS", "JOURNAL", "CAUSE"}),
               Tone::heading}};
  for (const Snapshot::Server& server : view.latest.servers) {
    const Snapshot::Server& before =
        earlier.contains(server.address) ? *earlier[server.address] : server;
    const bool up = server.state == "up";
    const double latency = static_cast<double>(server.latency_us) / 1000;
    frame.push_back(
        {row({server.state, server.pool, server.name, rate(view, before.requests, server.requests),
              rate(view, before.errors, server.errors), up && latency > 0 ? fixed(latency, 2) : "-",
              std::to_string(server.journal_keys), server.cause}),
         up ? Tone::plain : Tone::alarm});
  }
  return frame;
}

Frame rate_table(const std::string& heading) {
  return {{},
          {right("REQ/S", 9) + right("HITS", 8) + right("KIB/S", 9) + right("ERR/S", 7) + "  " +
               heading,
           Tone::heading}};
}

Line rate_row(const Snapshot::Rates& rates, const std::string& name) {
  return {right(fixed(rates.requests), 9) + right(hit_rate(rates.hits, rates.misses), 8) +
          right(fixed(rates.bytes / 1024), 9) + right(fixed(rates.errors), 7) + "  " + name};
}

Frame prefix_table(const Snapshot& snapshot) {
  Frame frame = rate_table("PREFIX");
  for (const Snapshot::Prefix& each : snapshot.prefixes) {
    frame.push_back(rate_row(each.per_second, each.prefix.empty() ? "(none)" : each.prefix));
  }
  return snapshot.prefixes.empty() ? Frame{} : frame;
}

Frame client_table(const Snapshot& snapshot) {
  Frame frame = rate_table("CLIENT");
  for (const Snapshot::Client& each : snapshot.clients) {
    frame.push_back(rate_row(each.per_second, (each.within_host ? "  " : "") + each.address));
  }
  return snapshot.clients.empty() ? Frame{} : frame;
}

Frame hot_key_table(const Snapshot& snapshot) {
  const auto row = [](const std::string& reads, const std::string& writes, const std::string& key) {
    return right(reads, 9) + right(writes, 10) + "  " + key;
  };
  Frame frame{{}, {row("READS/S", "WRITES/S", "HOT KEY"), Tone::heading}};
  for (const Snapshot::HotKey& hot : snapshot.hot_keys) {
    frame.push_back({row(fixed(hot.reads_per_second), fixed(hot.writes_per_second), hot.key)});
  }
  if (snapshot.hot_keys.empty()) {
    frame.push_back({row("-", "-", "none")});
  }
  return frame;
}

/// The tables are dealt a row each in turn. One that cannot have its first few gets none.
std::vector<std::size_t> share_rows(std::span<const Frame> tables, std::size_t rows) {
  std::vector<std::size_t> shares(tables.size());
  for (std::size_t before = 0; std::exchange(before, rows) != rows;) {
    for (std::size_t index = 0; index < tables.size(); ++index) {
      const std::size_t more = shares[index] == 0 ? least_table_rows : 1;
      if (shares[index] < tables[index].size() && more <= rows) {
        shares[index] += more;
        rows -= more;
      }
    }
  }
  return shares;
}

void append(Frame& frame, Frame table, std::size_t rows) {
  if (rows < least_table_rows) {
    return;
  }
  if (table.size() > rows && rows > least_table_rows) {
    table[rows - 1] = {"and " + std::to_string(table.size() - rows + 1) + " more"};
  }
  table.resize(std::min(table.size(), rows));
  frame.insert(frame.end(), table.begin(), table.end());
}

}  // namespace

Frame render(const View& view, Size size) {
  Frame frame = summary(view);
  frame.resize(std::min(frame.size(), size.rows));
  const std::array tables{server_table(view), prefix_table(view.latest), client_table(view.latest),
                          hot_key_table(view.latest)};
  const std::vector<std::size_t> shares = share_rows(tables, size.rows - frame.size());
  for (std::size_t index = 0; index < tables.size(); ++index) {
    append(frame, tables[index], shares[index]);
  }
  for (Line& line : frame) {
    line.text = logging::printable_message(line.text).substr(0, size.columns);
  }
  return frame;
}

}  // namespace keyway::top
