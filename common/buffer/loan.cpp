#include "common/buffer/loan.hpp"

#include <algorithm>
#include <memory>
#include <utility>

namespace keyway {

void Loan::recall() {
  const std::unique_ptr<Loan> self(std::exchange(*holder_, nullptr));
  for (const std::string_view run : runs_) {
    room_ = std::ranges::copy(run, room_).out;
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
