#include "proxy/cli/cli.hpp"

int main(int argc, char** argv) {
  return keyway::cli::run(argc, argv);
}
