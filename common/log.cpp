#include "common/log.hpp"

namespace keyway::log {
namespace {

Sink installed = nullptr;

}  // namespace

void set_sink(Sink sink) {
  installed = sink;
}

void write(Level level, std::string_view message) {
  if (installed != nullptr) {
    installed(level, message);
  }
}

std::string printable(std::string_view bytes) {
  constexpr std::string_view digits = "0123456789abcdef";
  std::string text;
  for (const char byte : bytes) {
    const auto code = static_cast<unsigned char>(byte);
    if (code >= ' ' && code <= '~' && code != '\\') {
      text += byte;
    } else {
      text += {'\\', 'x', digits[code / 16], digits[code % 16]};
    }
  }
  return text;
}

}  // namespace keyway::log
