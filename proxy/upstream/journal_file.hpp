#pragma once

#include <cstddef>
#include <filesystem>
#include <functional>

#include "common/file_descriptor.hpp"
#include "proxy/upstream/journal_record.hpp"

namespace keyway {

/// The journal's copy on disk. A record is with the kernel when `append` returns, so it survives
/// the death of the process. The journal's mutex guards it.
class JournalFile {
 public:
  /// Gives `sink` what the file holds. Throws std::runtime_error if the directory cannot be used,
  /// if another process is using it, or if the file is of another format.
  JournalFile(const std::filesystem::path& directory, const RecordSink& sink);

  void append(const JournalRecord& record);

  /// Replaces the file with the records that `snapshot` gives its sink.
  void rewrite(const std::function<void(const RecordSink&)>& snapshot);

  /// A write has failed, and the file is behind until a `rewrite` succeeds.
  bool behind() const { return behind_; }
  /// The size of its records.
  std::size_t size() const { return size_; }

 private:
  void fall_behind();

  std::filesystem::path path_;
  FileDescriptor lock_;
  FileDescriptor file_;
  std::size_t size_ = 0;
  bool behind_ = false;
};

}  // namespace keyway
