#include <unistd.h>

#include <cstdlib>
#include <iostream>
#include <stdexcept>
#include <thread>
#include <utility>

#include "proxy/admin/json.hpp"
#include "proxy/cli/command.hpp"
#include "proxy/cli/inspection.hpp"
#include "proxy/top/fetch.hpp"
#include "proxy/top/terminal.hpp"

namespace keyway::cli {
namespace {

using top::Terminal;

constexpr std::chrono::seconds period{1};

bool can_draw() {
  const char* const kind = std::getenv("TERM");
  return isatty(STDOUT_FILENO) == 1 && (kind == nullptr || std::string_view(kind) != "dumb");
}

class Top final : public Command {
 public:
  Top()
      : Command("top",
                "Show the servers, prefixes, clients and hot keys of a running keyway; q quits") {
    add("--admin", "HOST:PORT", given_address_, "Its admin address (127.0.0.1:11280)");
    add("--once", "", once_, "Print one frame and exit, as when stdout is no terminal");
  }

  int run() override {
    address_ = admin_address(given_address_);
    view_.address = address_.text();
    renew_or_fail();
    view_.earlier = view_.latest;
    once_ || !can_draw() ? print_once() : watch();
    return 0;
  }

 private:
  void renew() {
    try {
      admin::Snapshot snapshot = admin::parse_snapshot(top::fetch(address_, "/api/status"));
      view_.earlier = std::exchange(view_.latest, std::move(snapshot));
      view_.failure.clear();
    } catch (const std::runtime_error& error) {
      view_.failure = error.what();
    }
  }

  void renew_or_fail() {
    renew();
    if (!view_.failure.empty()) {
      throw std::runtime_error(view_.address + ": " + view_.failure +
                               "; is keyway running with that admin address?");
    }
  }

  void print_once() {
    std::this_thread::sleep_for(period);
    renew_or_fail();
    for (const top::Line& line : top::render(view_, {})) {
      std::cout << line.text << '\n';
    }
    finish_output();
  }

  void watch() {
    Terminal terminal;
    Time due = read_clock() + period;
    for (auto event = Terminal::Event::redraw; event != Terminal::Event::quit;
         event = terminal.wait_until(due)) {
      if (event == Terminal::Event::timeout) {
        renew();
        due = read_clock() + period;
      }
      Terminal::draw(top::render(view_, Terminal::size()));
    }
  }

  std::optional<std::string> given_address_;
  bool once_ = false;
  config::Address address_;
  top::View view_;
};

}  // namespace

std::unique_ptr<Command> top_command() {
  return std::make_unique<Top>();
}

}  // namespace keyway::cli
