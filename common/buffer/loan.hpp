#pragma once

#include <cstddef>
#include <span>
#include <string_view>
#include <vector>

#include "common/buffer/transit.hpp"

namespace keyway {

/// Bytes that their owner keeps as they are, and where they are, for as long as this lives. They
/// may lie in many runs. See `Blob::borrow`.
class Loan : public transit::Allocated {
 public:
  virtual ~Loan() = default;

  std::span<const std::string_view> runs() const { return runs_; }
  std::size_t size() const { return size_; }

 protected:
  void add(std::string_view run);

 private:
  std::vector<std::string_view, transit::Allocator<std::string_view>> runs_;
  std::size_t size_ = 0;
};

}  // namespace keyway
