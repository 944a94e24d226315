#pragma once

namespace keyway::cli {

/// Runs the command line and returns the exit status.
int run(int argc, const char* const* argv);

}  // namespace keyway::cli
