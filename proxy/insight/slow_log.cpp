#include "proxy/insight/slow_log.hpp"

#include <utility>

#include "common/log.hpp"
#include "proxy/insight/prefix.hpp"

namespace keyway::insight {

bool SlowLog::keep(const Sighting& request) {
  const std::scoped_lock guard(mutex_);
  ring_.resize(kept);
  ring_[count_++ % kept] = request;
  if (in_window_++ == 0) {
    window_end_ = request.time + log::window;
  }
  return in_window_ <= log::max_repeats;
}

void SlowLog::note(const Sighting& request, const config::Monitoring& settings) {
  if (!keep(request)) {
    return;
  }
  const std::string server = request.server_text(fleet_);
  std::string line = "slow request: " + std::string(request.command);
  if (request.key.size() != 0) {
    line += ' ' + masked(request.key.view(), settings);
  }
  line += " from " + request.client.text() + " took ";
  line += std::to_string(std::chrono::round<std::chrono::milliseconds>(request.latency).count());
  line += " ms (" + request.outcome_text() + ", " + std::to_string(request.size) + " bytes";
  line += (server.empty() ? "" : ", server " + server) + "): " + request.time_text(fleet_);
  log::warning(log::printable(line));
}

void SlowLog::tick(Time now) {
  std::size_t count = 0;
  if (const std::scoped_lock guard(mutex_); now >= window_end_) {
    count = std::exchange(in_window_, 0);
  }
  if (count > log::max_repeats) {
    log::warning("held back " + std::to_string(count - log::max_repeats) + " more slow requests");
  }
}

std::vector<Sighting> SlowLog::latest() const {
  const std::scoped_lock guard(mutex_);
  std::vector<Sighting> requests;
  for (std::size_t back = 1; back <= std::min(count_, kept); ++back) {
    requests.push_back(ring_[(count_ - back) % kept]);
  }
  return requests;
}

}  // namespace keyway::insight
