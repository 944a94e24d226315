#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <csignal>
#include <iostream>
#include <map>
#include <string>

#include "tests/bench/keyway_load/generator.hpp"

namespace keyway::load {
namespace {

void describe(CLI::App& app, Options& options) {
  const std::map<std::string, Protocol> protocols{
      {"text", Protocol::text}, {"meta", Protocol::meta}, {"binary", Protocol::binary}};
  const auto add_time = [&app](const std::string& name, std::chrono::duration<double>& time) {
    app.add_option_function<double>(
           name, [&time](double seconds) { time = std::chrono::duration<double>(seconds); },
           "In seconds")
        ->check(CLI::Range(0.0, 3600.0));
  };
  const CLI::Range count(1, 10'000);
  app.add_option("--port", options.port, "The server's port on 127.0.0.1")->required();
  app.add_option("--protocol", options.protocol)->transform(CLI::CheckedTransformer(protocols));
  app.add_option("--tls-ca", options.tls_ca, "Use TLS, and trust this certificate");
  app.add_option("--connections", options.connections)->check(count);
  app.add_option("--depth", options.depth, "Requests in each write")->check(count);
  app.add_option("--keys-per-get", options.keys_per_get)->check(count);
  app.add_option("--keys", options.keys)->check(CLI::Range(1, 100'000'000));
  app.add_option("--prefixes", options.prefixes, "Keys start p0000:, p0001:...")->check(count);
  app.add_option("--value-bytes", options.value_bytes)->check(CLI::Range(0, 1 << 27));
  app.add_option("--set-share", options.set_share)->check(CLI::Range(0.0, 1.0));
  app.add_option("--deletes", options.deletes, "If true, send only deletes, in text");
  app.add_option("--zipf", options.zipf, "Skew of the keys; 0 is none")
      ->check(CLI::Range(0.0, 9.0));
  app.add_option("--rate", options.rate, "Writes a second, at random intervals; 0 is a closed loop")
      ->check(CLI::Range(0.0, 1e7));
  app.add_flag("--fill", options.fill, "Set each key once, as a run needs, and stop");
  add_time("--warm-up", options.warm_up);
  add_time("--duration", options.duration);
}

/// Whoever reads the line takes its own readings, such as CPU times, and then answers with a line.
void handshake() {
  std::cout << "mark\n" << std::flush;
  std::string answer;
  std::getline(std::cin, answer);
}

}  // namespace
}  // namespace keyway::load

int main(int argc, char** argv) {
  using namespace keyway::load;
  CLI::App app("memcached load that checks every reply, and prints its result as JSON");
  Options options;
  bool marks = false;
  describe(app, options);
  app.add_flag("--marks", marks, "Around the measured time, print a line and wait for one");
  CLI11_PARSE(app, argc, argv);

  std::signal(SIGPIPE, SIG_IGN);
  try {
    const Result result = generate(
        options, marks ? handshake : +[] {});
    std::cout << R"({"keys": )" << result.keys << R"(, "elapsed_ns": )" << result.elapsed.count()
              << R"(, "p50_ns": )" << result.p50.count() << R"(, "p99_ns": )" << result.p99.count()
              << "}\n";
  } catch (const std::exception& error) {
    std::cerr << "keyway_load: " << error.what() << '\n';
    return 1;
  }
  return 0;
}
