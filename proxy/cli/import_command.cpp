#include <iostream>

#include "common/log.hpp"
#include "proxy/cli/command.hpp"
#include "proxy/cli/inspection.hpp"
#include "routing/config/text.hpp"
#include "routing/import/import.hpp"

namespace keyway::cli {
namespace {

class Import final : public Command {
 public:
  Import() : Command("import", "Write the equivalent of a twemproxy or mcrouter file on stdout") {
    require("router", "ROUTER", router_, "Whose file it is").choices = {"twemproxy", "mcrouter"};
    require("file", "FILE", path_, "Its configuration");
    add("--route-prefix", "/REGION/CLUSTER/", route_prefix_,
        "What mcrouter was given for keys without a routing prefix");
    add("--send-invalid-route-to-default", "", takes_unknown_prefixes_,
        "If mcrouter was given this: an unknown routing prefix counts as the default");
  }

  int run() override {
    const importing::Imported imported = convert();
    for (const std::string& error : imported.errors) {
      std::cerr << "error: " << error << '\n';
    }
    if (!imported.errors.empty()) {
      std::cerr << "Nothing was written. Change or remove these in a copy of the file, and import "
                   "that.\n";
      return 1;
    }
    for (const std::string& note : imported.notes) {
      std::cerr << "note: " << note << '\n';
    }
    std::cout << imported.json;
    finish_output();
    return 0;
  }

 private:
  importing::Imported convert() const {
    const importing::Options settings{.name = path_.value_or(""),
                                      .route_prefix = route_prefix_.value_or(""),
                                      .send_invalid_route_to_default = takes_unknown_prefixes_};
    const config::Text file = config::read_text_file(settings.name);
    if (!file.error.empty()) {
      return {.errors = {log::printable(settings.name) + ": " + file.error}};
    }
    if (router_ == "mcrouter") {
      return importing::from_mcrouter(file.content, settings);
    }
    if (route_prefix_) {
      return {.errors = {"--route-prefix: applies only to mcrouter"}};
    }
    if (takes_unknown_prefixes_) {
      return {.errors = {"--send-invalid-route-to-default: applies only to mcrouter"}};
    }
    return importing::from_twemproxy(file.content, settings);
  }

  std::optional<std::string> router_;
  std::optional<std::string> path_;
  std::optional<std::string> route_prefix_;
  bool takes_unknown_prefixes_ = false;
};

}  // namespace

std::unique_ptr<Command> import_command() {
  return std::make_unique<Import>();
}

}  // namespace keyway::cli
