#include "common/buffer/loan.hpp"

namespace keyway {

void Loan::add(std::string_view run) {
  size_ += run.size();
  if (!runs_.empty() && runs_.back().data() + runs_.back().size() == run.data()) {
    runs_.back() = {runs_.back().data(), runs_.back().size() + run.size()};
  } else {
    runs_.push_back(run);
  }
}

}  // namespace keyway
