#include "routing/core/spellings.hpp"

namespace keyway {

void respell(const Spellings& below, std::string_view taken, std::string_view put,
             Spellings& above) {
  constexpr std::size_t most = 4096;
  for (const auto& [stored, given] : below) {
    if (above.size() >= most) {
      break;
    }
    if (given.starts_with(put)) {
      above.insert({stored, std::string(taken).append(given, put.size())});
    } else if (put.starts_with(given)) {
      above.insert({std::string(stored).append(put, given.size()), std::string(taken)});
    }
  }
}

}  // namespace keyway
