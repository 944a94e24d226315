#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <string>

namespace keyway {

/// Notices by polling that any of some paths leads to other contents, however that came about: a
/// write, a rename, or the swap of a symbolic link anywhere along it.
class FileWatch {
 public:
  FileWatch() = default;
  explicit FileWatch(const std::string& path) { add(path); }

  /// Call it before the file is read, so that no change falls between the two.
  void add(const std::string& path);

  /// True once for each change, when all the files have been the same for two polls. A writer that
  /// is in the middle of them is mostly spared a refusal that way.
  bool poll();

  bool has_changed() const { return look() != taken_; }

  /// The files are about to be read for another reason.
  void take() { taken_ = seen_ = look(); }

 private:
  /// All zero for a file that is missing.
  using Signature = std::array<std::int64_t, 5>;
  using Signatures = std::map<std::string, Signature>;

  static Signature look_at(const std::string& path);
  Signatures look() const;

  Signatures seen_;
  Signatures taken_;
};

}  // namespace keyway
