#include "common/buffer/blob.hpp"

#include <algorithm>
#include <cstring>
#include <new>

#include "common/buffer/transit.hpp"
#include "common/copy_bytes.hpp"

namespace keyway {
namespace {

/// Another loan's bytes, in one run of its own.
class GatheredLoan final : public Loan {
 public:
  explicit GatheredLoan(const Loan& loan) : bytes_(Blob::with_capacity(loan.size())) {
    for (const std::string_view run : loan.runs()) {
      bytes_.append(run);
    }
    add(bytes_.view());
  }

 private:
  Blob bytes_;
};

}  // namespace

Blob::Blob(std::string_view bytes) {
  if (!bytes.empty()) {
    block_ = allocate(bytes.size());
    std::memcpy(begin(), bytes.data(), bytes.size());
    commit(bytes.size());
  }
}

Blob::Block* Blob::allocate(std::size_t capacity) {
  const std::size_t total = transit::rounded(capacity + sizeof(Block));
  return new (transit::allocate(total))
      Block{1, static_cast<std::uint32_t>(total - sizeof(Block)), nullptr};
}

Blob Blob::with_capacity(std::size_t capacity) {
  Blob blob;
  blob.block_ = allocate(capacity);
  return blob;
}

Blob Blob::borrow(std::unique_ptr<Loan> loan) {
  Blob blob;
  blob.commit(loan->size());
  blob.block_ = new (transit::allocate(sizeof(Block))) Block{1, blob.size_, loan.release()};
  return blob;
}

[[gnu::noinline]] std::string_view Blob::borrowed_view() const {
  if (block_->loan->runs().size() > 1) {
    const std::unique_ptr<Loan> scattered(block_->loan);
    block_->loan = std::make_unique<GatheredLoan>(*scattered).release();
  }
  return block_->loan->runs().front().substr(offset_, size_);
}

std::span<std::string_view> Blob::front(std::span<std::string_view> runs) const {
  if (!is_borrowed()) {
    runs.front() = view();
    return runs.first(1);
  }
  std::size_t count = 0;
  std::size_t skipped = offset_;
  std::size_t left = size_;
  for (const std::string_view run : block_->loan->runs()) {
    if (skipped >= run.size()) {
      skipped -= run.size();
      continue;
    }
    runs[count] = run.substr(std::exchange(skipped, 0), left);
    left -= runs[count].size();
    if (++count == runs.size() || left == 0) {
      break;
    }
  }
  return runs.first(count);
}

[[gnu::noinline]] void Blob::reserve(std::size_t capacity) {
  if (capacity <= size_ + spare().size()) {
    return;
  }
  Blob larger = with_capacity(capacity);
  copy_bytes(view(), larger.begin());
  larger.commit(size_);
  swap(larger);
}

void Blob::append(std::string_view bytes) {
  if (bytes.size() > spare().size()) {
    reserve(size() + std::max(bytes.size(), size() / 2));
  }
  copy_bytes(bytes, spare().data());
  commit(bytes.size());
}

void Blob::leave() noexcept {
  if (--block_->sharers == 0) {
    const std::size_t own_bytes = block_->loan == nullptr ? block_->capacity : 0;
    delete block_->loan;
    transit::release(block_, own_bytes + sizeof(Block));
  }
}

}  // namespace keyway
