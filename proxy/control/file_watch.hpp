#pragma once

#include <array>
#include <cstdint>
#include <string>

namespace keyway {

/// Notices by polling that a path leads to other contents, however that came about: a write, a
/// rename, or the swap of a symbolic link anywhere along it.
class FileWatch {
 public:
  /// Make it before the file is read, so that no change falls between the two.
  explicit FileWatch(std::string path) : path_(std::move(path)), seen_(look()), taken_(seen_) {}

  /// True once for each change, when the file has been the same for two polls. A writer that is in
  /// the middle of it is mostly spared a refusal that way.
  bool poll();

  bool has_changed() const { return look() != taken_; }

  /// The file is about to be read for another reason.
  void take() { taken_ = seen_ = look(); }

 private:
  /// All zero for a file that is missing.
  using Signature = std::array<std::int64_t, 5>;

  Signature look() const;

  std::string path_;
  Signature seen_;
  Signature taken_;
};

}  // namespace keyway
