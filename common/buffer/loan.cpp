#include "common/buffer/loan.hpp"

#include <memory>
#include <utility>

#include "common/copy_bytes.hpp"

namespace keyway {

[[gnu::noinline]] void Loan::recall() {
  const std::unique_ptr<Loan> self(std::exchange(*holder_, nullptr));
  for (const std::string_view run : runs_) {
    room_ = copy_bytes(run, room_);
  }
}

void Loan::add(std::string_view run) {
  size_ += run.size();
  if (!runs_.empty() && runs_.back().data() + runs_.back().size() == run.data()) {
    runs_.back() = {runs_.back().data(), runs_.back().size() + run.size()};
  } else {
    runs_.push_back(run);
  }
}

}  // namespace keyway
