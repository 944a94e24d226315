#include "common/store/lending.hpp"

#include <memory>

namespace keyway::store {
namespace {

/// Below this, a copy costs less than a loan and the further pieces of the write.
constexpr std::size_t smallest_lent_value = std::size_t{16} << 10;

class PageLoan final : public Loan {
 public:
  PageLoan(PagePool& pool, const Item& item) : pool_(pool) {
    item.value(pool).advance(item.value_size(), [this](std::span<char> run) {
      add({run.data(), run.size()});
    });
    pinned_ = pool.pin(runs());
    transit::count_loan(static_cast<std::int64_t>(size()));
  }
  ~PageLoan() override {
    transit::count_loan(-static_cast<std::int64_t>(size()));
    if (pinned_) {
      pool_.unpin(runs());
    }
  }

  bool is_granted() const { return pinned_; }

 private:
  PagePool& pool_;
  bool pinned_ = false;
};

}  // namespace

std::optional<Blob> lend(PagePool& pool, const Item& item) {
  if (item.value_size() < smallest_lent_value) {
    return std::nullopt;
  }
  auto loan = std::make_unique<PageLoan>(pool, item);
  if (!loan->is_granted()) {
    return std::nullopt;
  }
  return Blob::borrow(std::move(loan));
}

bool may_be_lent(const PagePool& pool, const Item& item) {
  return item.value_size() >= smallest_lent_value &&
         pool.is_pinned(page_of(item.value(pool).address()));
}

}  // namespace keyway::store
