#include "tests/bench/keyway_load/dialect.hpp"

#include <arpa/inet.h>

#include <bit>
#include <stdexcept>
#include <string>

namespace keyway::load {
namespace {

using namespace std::string_view_literals;

std::string_view view(const Items::Key& key) {
  return {key.data(), key.size()};
}

std::string around_size(std::string_view before, const Options& options, std::string_view after) {
  return std::string(before).append(std::to_string(options.value_bytes)).append(after);
}

template <typename... Pieces>
char* put(char* out, const Pieces&... pieces) {
  ((std::memcpy(out, pieces.data(), pieces.size()), out += pieces.size()), ...);
  return out;
}

[[noreturn]] void throw_wrong_reply(std::string_view expected, std::string_view found) {
  const auto excerpt = [](std::string_view bytes) {
    std::string text;
    for (const char byte : bytes.substr(0, 60)) {
      text += byte >= ' ' && byte <= '~' ? std::string(1, byte)
                                         : '\\' + std::to_string(static_cast<std::uint8_t>(byte));
    }
    return text;
  };
  throw std::runtime_error("wrong reply: expected '" + excerpt(expected) + "', found '" +
                           excerpt(found) + "'");
}

/// Takes `expected` off `input`, or returns false while only a part of it has arrived.
[[gnu::always_inline]] inline bool take(std::string_view& input, std::string_view expected) {
  if (input.starts_with(expected)) {
    input.remove_prefix(expected.size());
    return true;
  }
  if (!expected.starts_with(input)) {
    throw_wrong_reply(expected, input);
  }
  return false;
}

/// A value is compared once, when all of it is there.
bool take_value(std::string_view& input, std::string_view value) {
  return input.size() >= value.size() && take(input, value);
}

class Text {
 public:
  explicit Text(const Options& options)
      : items_(options),
        set_tail_(around_size(" 0 0 ", options, "\r\n")),
        hit_tail_(around_size(" 0 ", options, "\r\n")) {}

  char* write(Step step, char* out) const {
    const auto key = items_.key(step.item);
    if (step.set) {
      return put(out, "set "sv, key, set_tail_, items_.value(step.item), "\r\n"sv);
    }
    out = step.first ? put(out, "get "sv, key) : put(out, " "sv, key);
    return step.last ? put(out, "\r\n"sv) : out;
  }

  bool check(Step step, std::string_view& input) const {
    if (step.set) {
      return take(input, "STORED\r\n");
    }
    return take(input, "VALUE ") && take(input, view(items_.key(step.item))) &&
           take(input, hit_tail_) && take_value(input, items_.value(step.item)) &&
           (step.last ? take(input, "\r\nEND\r\n") : take(input, "\r\n"));
  }

 private:
  Items items_;
  std::string set_tail_;
  std::string hit_tail_;
};

/// Keys are drawn at random, so one may have been deleted already.
class TextDeletes {
 public:
  explicit TextDeletes(const Options& options) : items_(options) {}

  char* write(Step step, char* out) const {
    return put(out, "delete "sv, items_.key(step.item), "\r\n"sv);
  }

  static bool check(Step /*step*/, std::string_view& input) {
    return take(input, input.starts_with('N') ? "NOT_FOUND\r\n"sv : "DELETED\r\n"sv);
  }

 private:
  Items items_;
};

/// A get of several keys is a run of `mg`.
class Meta {
 public:
  explicit Meta(const Options& options)
      : items_(options),
        set_tail_(around_size(" ", options, "\r\n")),
        hit_head_(around_size("VA ", options, " f0\r\n")) {}

  char* write(Step step, char* out) const {
    const auto key = items_.key(step.item);
    return step.set ? put(out, "ms "sv, key, set_tail_, items_.value(step.item), "\r\n"sv)
                    : put(out, "mg "sv, key, " v f\r\n"sv);
  }

  bool check(Step step, std::string_view& input) const {
    if (step.set) {
      return take(input, "HD\r\n");
    }
    return take(input, hit_head_) && take_value(input, items_.value(step.item)) &&
           take(input, "\r\n");
  }

 private:
  Items items_;
  std::string set_tail_;
  std::string hit_head_;
};

/// A get of several keys is a run of quiet gets that ends in a loud one.
class Binary {
 public:
  explicit Binary(const Options& options) : items_(options) {}

  char* write(Step step, char* out) const {
    const auto key = items_.key(step.item);
    if (!step.set) {
      return put(out, header(request, step, key.size(), 0, 0), zeros(cas_bytes), key);
    }
    const auto value = items_.value(step.item);
    return put(out, header(request, step, key.size(), set_extras, value.size()),
               zeros(cas_bytes + set_extras), key, value);
  }

  bool check(Step step, std::string_view& input) const {
    const auto value = step.set ? ""sv : items_.value(step.item);
    const std::size_t extras = step.set ? 0 : hit_extras;
    const Header expected = header(response, step, 0, extras, value.size());
    if (!take(input, {expected.data(), expected.size()}) || input.size() < cas_bytes) {
      return false;
    }
    input.remove_prefix(cas_bytes);
    return take(input, zeros(extras)) && take_value(input, value);
  }

 private:
  /// All that comes before the CAS.
  using Header = std::array<char, 16>;

  static constexpr std::uint32_t request = 0x80;
  static constexpr std::uint32_t response = 0x81;
  static constexpr std::uint32_t get = 0x00;
  static constexpr std::uint32_t set = 0x01;
  static constexpr std::uint32_t quiet_get = 0x09;
  static constexpr std::size_t cas_bytes = 8;
  static constexpr std::size_t set_extras = 8;
  static constexpr std::size_t hit_extras = 4;

  static std::string_view zeros(std::size_t size) {
    static constexpr std::array<char, cas_bytes + set_extras> bytes{};
    return {bytes.data(), size};
  }

  static Header header(std::uint32_t magic, Step step, std::size_t key_bytes,
                       std::size_t extras_bytes, std::size_t value_bytes) {
    const auto word = [](std::size_t number) { return htonl(static_cast<std::uint32_t>(number)); };
    const std::uint32_t read = step.last ? get : quiet_get;
    return std::bit_cast<Header>(std::array{
        word(magic << 24 | (step.set ? set : read) << 16 | key_bytes), word(extras_bytes << 24),
        word(extras_bytes + key_bytes + value_bytes), step.item});
  }

  Items items_;
};

/// Makes the virtual call once for a batch, not once for each key.
template <typename Format>
class Batched final : public Dialect {
 public:
  explicit Batched(const Options& options) : format_(options) {}

  char* write(std::span<const Step> steps, char* out) const override {
    for (const Step step : steps) {
      out = format_.write(step, out);
    }
    return out;
  }

  void check(std::span<const Step>& steps, std::string_view& input) const override {
    for (std::string_view rest = input; !steps.empty() && format_.check(steps.front(), rest);) {
      input = rest;
      steps = steps.subspan(1);
    }
    if (steps.empty() && !input.empty()) {
      throw_wrong_reply("", input);
    }
  }

 private:
  Format format_;
};

}  // namespace

std::unique_ptr<Dialect> make_dialect(const Options& options) {
  if (options.deletes && !options.fill) {
    if (options.protocol != Protocol::text) {
      throw std::runtime_error("deletes are sent only in the text protocol");
    }
    return std::make_unique<Batched<TextDeletes>>(options);
  }
  switch (options.protocol) {
    case Protocol::meta:
      return std::make_unique<Batched<Meta>>(options);
    case Protocol::binary:
      return std::make_unique<Batched<Binary>>(options);
    case Protocol::text:
      break;
  }
  return std::make_unique<Batched<Text>>(options);
}

}  // namespace keyway::load
