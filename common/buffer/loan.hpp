#pragma once

#include <cstddef>
#include <span>
#include <string_view>
#include <vector>

#include "common/buffer/transit.hpp"
#include "common/intrusive_list.hpp"

namespace keyway {

/// Bytes that their owner keeps as they are, and where they are, for as long as this lives. They
/// may lie in many runs. See `Blob::borrow`.
class Loan : public ListHook, public transit::Allocated {
 public:
  virtual ~Loan() = default;

  /// Copies the bytes into the blob that has borrowed them. That destroys the loan.
  [[gnu::cold]] void recall();

 protected:
  void add(std::string_view run);
  std::span<const std::string_view> runs() const { return runs_; }

 private:
  friend class Blob;

  std::vector<std::string_view, transit::Allocator<std::string_view>> runs_;
  std::size_t size_ = 0;
  /// The borrower's room for the bytes, and its pointer to this.
  char* room_ = nullptr;
  Loan** holder_ = nullptr;
};

/// One thread's loans that have not ended.
using Loans = IntrusiveList<Loan>;

}  // namespace keyway
