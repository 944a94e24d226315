#include "proxy/control/resources.hpp"

#include <malloc.h>
#include <sched.h>
#include <sys/resource.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <string>

#include "common/buffer/transit.hpp"

namespace keyway {
namespace {

constexpr std::size_t most_workers = 4;

std::size_t cores_for(long quota, long period) {
  return quota > 0 && period > 0 ? (quota + period - 1) / period : most_workers;
}

/// The tightest quota of the process's cgroup and those above it.
std::size_t cgroup_cores() {
  const std::filesystem::path root = "/sys/fs/cgroup";
  long quota = 0;
  long period = 0;
  std::ifstream(root / "cpu/cpu.cfs_quota_us") >> quota;
  std::ifstream(root / "cpu/cpu.cfs_period_us") >> period;
  std::size_t cores = cores_for(quota, period);

  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    if (!line.starts_with("0::/")) {
      continue;
    }
    for (std::filesystem::path group = line.substr(4);; group = group.parent_path()) {
      if (std::ifstream(root / group / "cpu.max") >> quota >> period) {
        cores = std::min(cores, cores_for(quota, period));
      }
      if (!group.has_relative_path()) {
        break;
      }
    }
  }
  return cores;
}

}  // namespace

std::size_t default_worker_count() {
  cpu_set_t allowed{};
  const std::size_t cores =
      sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : most_workers;
  return std::clamp<std::size_t>(std::min(cores, cgroup_cores()), 1, most_workers);
}

void return_large_blocks() {
#if defined(__GLIBC__) && !defined(KEYWAY_SANITIZED)
  mallopt(M_MMAP_THRESHOLD, transit::smallest_mapped);
#endif
}

std::size_t raise_file_limit() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit raised{limit.rlim_max, limit.rlim_max};
  return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

}  // namespace keyway
