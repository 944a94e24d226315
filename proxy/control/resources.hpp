#pragma once

#include <cstddef>

namespace keyway {

/// The cores that affinity and the cgroup allow, and at most four.
std::size_t default_worker_count();

/// Raises the limit on open files as far as is allowed, and returns it.
std::size_t raise_file_limit();

}  // namespace keyway
