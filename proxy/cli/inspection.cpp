#include "proxy/cli/inspection.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <iostream>
#include <stdexcept>

#include "common/log.hpp"
#include "proxy/control/finder.hpp"
#include "proxy/net/dns.hpp"
#include "routing/config/load.hpp"

namespace keyway::cli {
namespace {

std::shared_ptr<const config::Config> resolved(const config::Config& config) {
  EventLoop loop;
  Finder finder(loop, dns::look_up, [] {});
  finder.follow(config, nullptr);
  const auto is_pending = [&](const auto& each) {
    return each.second.discover && finder.answer_for(each.second).is_pending;
  };
  // A look-up that fails wakes nobody.
  Alarm poll(loop.scheduler(), [] {});
  poll.ring_by(loop.scheduler().now());
  loop.run_until([&] {
    poll.ring_by(loop.scheduler().now() + std::chrono::milliseconds{5});
    return std::ranges::none_of(config.pools, is_pending);
  });
  bool complete = true;
  const auto answer_for = [&](const config::Pool& pool) {
    Discovery::Answer answer = finder.answer_for(pool);
    if (const config::Discover& discover = pool.discover.value(); answer.servers.empty()) {
      std::cerr << "error: cannot resolve " << escaped(discover.text()) << ": " << answer.error
                << '\n';
      complete = false;
    }
    return answer;
  };
  Discovery discovery;
  discovery.update(config, answer_for, Time{});
  return complete ? std::make_shared<const config::Config>(discovery.complete(config)) : nullptr;
}

/// C1 controls, what breaks a line or turns its direction, surrogates and the byte-order mark.
constexpr auto unprintable = std::to_array<std::pair<char32_t, char32_t>>({{0x80, 0x9f},
                                                                           {0x200e, 0x200f},
                                                                           {0x2028, 0x202e},
                                                                           {0x2066, 0x2069},
                                                                           {0xd800, 0xdfff},
                                                                           {0xfeff, 0xfeff}});

/// The size of the printable character of several bytes that `bytes` starts with, or zero.
std::size_t wide_character_size(std::string_view bytes) {
  const auto lead = static_cast<unsigned char>(bytes.front());
  const auto size = static_cast<std::size_t>(std::countl_one(lead));
  if (size < 2 || size > 4 || size > bytes.size()) {
    return 0;
  }
  char32_t code = lead & (0x7fU >> size);
  for (const char byte : bytes.substr(1, size - 1)) {
    if ((byte & 0xc0) != 0x80) {
      return 0;
    }
    code = code << 6 | (byte & 0x3f);
  }
  constexpr std::array<char32_t, 3> least{0x80, 0x800, 0x10000};
  const bool hidden = std::ranges::any_of(
      unprintable, [&](const auto& range) { return code >= range.first && code <= range.second; });
  return code < least[size - 2] || code > 0x10ffff || hidden ? 0 : size;
}

}  // namespace

std::shared_ptr<const config::Config> load_for_inspection(const std::string& path, bool resolve) {
  const LoadedConfig loaded = config::load_file(path);
  for (const std::string& error : loaded.errors) {
    std::cerr << "error: " << error << '\n';
  }
  return loaded.config && resolve ? resolved(*loaded.config) : loaded.config;
}

std::string escaped(std::string_view bytes) {
  std::string text;
  while (!bytes.empty()) {
    const std::size_t size = wide_character_size(bytes);
    text += size == 0 ? log::printable(bytes.substr(0, 1)) : std::string(bytes.substr(0, size));
    bytes.remove_prefix(std::max<std::size_t>(size, 1));
  }
  return text;
}

config::Address admin_address(const std::optional<std::string>& given) {
  const config::ParsedAddress parsed =
      config::parse_address(given.value_or("127.0.0.1"), config::default_admin_port);
  if (!parsed.error.empty() || parsed.address.is_unix()) {
    throw std::runtime_error("--admin: " +
                             (parsed.error.empty() ? "expected a host and port" : parsed.error));
  }
  return parsed.address;
}

void finish_output() {
  if (!std::cout.flush()) {
    throw std::runtime_error("cannot write to standard output");
  }
}

}  // namespace keyway::cli
