#include "proxy/upstream/links.hpp"

#include "proxy/upstream/link.hpp"

namespace keyway {

std::shared_ptr<Backend> Links::to(const std::string& pool_name, const config::Pool& pool,
                                   const config::Server& server, const config::Limits& limits) {
  // A server may hold values larger than clients may store through keyway, but not without bound.
  const ServerSettings settings{server.address, pool.upstream,
                                std::max(limits.max_value_bytes, limits.buffer_bytes / 8),
                                server.departed};
  const std::pair name(pool_name, server.address.text());
  for (auto [each, end] = links_.equal_range(name); each != end; ++each) {
    if (each->second->settings() == settings) {
      return each->second;
    }
  }
  auto link = std::make_shared<Link>(settings, context_.fleet.meter(pool_name, worker_), context_);
  return links_.emplace(name, std::move(link))->second;
}

void Links::close_unused() {
  std::erase_if(links_, [](const auto& each) {
    const std::shared_ptr<Link>& link = each.second;
    return link.use_count() == 1 && link->idle();
  });
}

void Links::leave_outdated() {
  for (const auto& [name, link] : links_) {
    link->leave_outdated();
  }
}

void Links::stop() {
  for (const auto& [name, link] : links_) {
    link->stop();
  }
}

}  // namespace keyway
