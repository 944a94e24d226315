#include <unistd.h>

#include <iostream>
#include <stdexcept>
#include <utility>

#include "proxy/admin/json.hpp"
#include "proxy/admin/query.hpp"
#include "proxy/admin/watch_feed.hpp"
#include "proxy/cli/command.hpp"
#include "proxy/cli/inspection.hpp"
#include "proxy/top/fetch.hpp"
#include "proxy/top/watch_text.hpp"

namespace keyway::cli {
namespace {

constexpr std::size_t longest_watched_line = std::size_t{16} << 10;

class Watch final : public Command {
 public:
  Watch() : Command("watch", "Print the requests of a keyway on this host, as they are answered") {
    add("--admin", "HOST:PORT", given_address_, "Its admin address (127.0.0.1:11280)");
    add("--prefix", "TEXT", prefix_, "Only keys that start with this");
    add("--client", "ADDRESS", client_,
        "Only this host or HOST:PORT; unix or pid:NUMBER on a socket");
    add("--slower-than", "MS", slower_than_, "Only requests that took longer");
    add("--errors", "", only_errors_, "Only requests that failed or were refused");
    add("--json", "", as_json_, "An object a line");
  }

  int run() override {
    const config::Address address = admin_address(given_address_);
    const std::string query = query_text();
    if (const std::string error = admin::parse_filter(query).error; !error.empty()) {
      throw std::runtime_error("--" + error);
    }
    const auto announce = [&] { std::cerr << "watching " << address.text() << "; Ctrl-C stops\n"; };
    try {
      top::follow(address, "/api/watch?" + query, announce, std::bind_front(&Watch::print, this));
    } catch (const std::runtime_error& error) {
      throw std::runtime_error(address.text() + ": " + error.what());
    }
    throw std::runtime_error(
        address.text() + ": keyway has stopped, been upgraded, turned watching off or hidden keys");
  }

 private:
  std::string query_text() const {
    std::string query = only_errors_ ? "errors=1" : "errors=0";
    for (const auto& [field, value] : {std::pair("&prefix=", &prefix_),
                                       {"&client=", &client_},
                                       {"&slower-than=", &slower_than_}}) {
      if (*value) {
        query += field + admin::encode_form_text(**value);
      }
    }
    return query;
  }

  void print(std::string_view bytes) {
    unfinished_.append(bytes);
    std::size_t start = 0;
    for (std::size_t end = 0; (end = unfinished_.find('\n', start)) != std::string::npos;
         start = end + 1) {
      const admin::WatchLine line =
          admin::parse_watch_line(std::string_view(unfinished_).substr(start, end - start));
      std::cout << (as_json_ ? admin::watch_json(line) : top::watch_text(line));
      // Whoever sends the output through grep must hear of it too.
      if (line.lost != 0 && !std::exchange(has_lost_, true) && isatty(STDOUT_FILENO) == 0) {
        std::cerr << "some lines are being lost; --prefix and --client let fewer through\n";
      }
    }
    unfinished_.erase(0, start);
    if (unfinished_.size() > longest_watched_line) {
      throw std::runtime_error("the answer is not keyway's requests");
    }
    finish_output();
  }

  std::optional<std::string> given_address_;
  std::optional<std::string> prefix_;
  std::optional<std::string> client_;
  std::optional<std::string> slower_than_;
  bool only_errors_ = false;
  bool as_json_ = false;
  std::string unfinished_;
  bool has_lost_ = false;
};

}  // namespace

std::unique_ptr<Command> watch_command() {
  return std::make_unique<Watch>();
}

}  // namespace keyway::cli
