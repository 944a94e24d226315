#pragma once

#include <cstddef>

namespace keyway {

/// The cores that affinity and the cgroup allow, and at most four.
std::size_t default_worker_count();

/// Makes the allocator hand each large block back to the system when it is freed. Otherwise each
/// worker's arena keeps what it once held, and together they come to a multiple of the budget.
void return_large_blocks();

/// Raises the limit on open files as far as is allowed, and returns it.
std::size_t raise_file_limit();

}  // namespace keyway
