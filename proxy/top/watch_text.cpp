#include "proxy/top/watch_text.hpp"

#include <iomanip>
#include <sstream>

#include "proxy/stats/lines.hpp"

namespace keyway::top {
namespace {

std::string one_word(const std::string& text) {
  return text.empty() ? "-" : with_spaces_escaped(text);
}

}  // namespace

std::string watch_text(const admin::WatchLine& line) {
  if (line.lost != 0) {
    return "lost " + std::to_string(line.lost) + " lines: they came faster than they were read\n";
  }
  std::ostringstream text;
  text << std::left << line.time << ' ' << std::setw(15) << line.client << ' ' << std::setw(6)
       << line.command << ' ' << std::setw(24) << one_word(line.key) << ' ' << std::right
       << std::setw(6) << line.size << ' ' << std::left << std::setw(7) << line.outcome << ' '
       << one_word(line.server) << ' ' << std::fixed << std::setprecision(2) << line.latency_ms
       << "ms" << (line.detail.empty() ? "" : " (" + line.detail + ")") << '\n';
  return text.str();
}

}  // namespace keyway::top
