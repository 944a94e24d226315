#include "proxy/sharing/page.hpp"

#include "common/protocol/tokens.hpp"

namespace keyway::sharing {
namespace {

constexpr std::string_view batch_word = "b";
constexpr std::string_view missed_word = "m";
constexpr std::string_view doubt_word = "d";
constexpr std::string_view copy_word = "c";

/// The text up to the next space, which is taken off too.
std::string_view take_word(std::string_view& text) {
  const std::string_view word = text.substr(0, text.find(' '));
  text.remove_prefix(std::min(text.size(), word.size() + 1));
  return word;
}

/// A key follows its size, and is followed by a space.
bool take_key(std::string_view& text, std::string& key) {
  const std::size_t size = parse_number<std::size_t>(take_word(text)).value_or(0);
  if (size == 0 || size > Key::max_size || size >= text.size() || text[size] != ' ') {
    return false;
  }
  key = text.substr(0, size);
  text.remove_prefix(size + 1);
  return true;
}

}  // namespace

std::string batch_text(const Batch& batch) {
  std::string text;
  const auto add = [&text](std::string_view word) { text.append(word).append(" "); };
  add(batch_word);
  add(std::to_string(batch.id));
  for (const Record& record : batch.records) {
    if (record.holder != MemberId::none) {
      add(copy_word);
      add(std::to_string(static_cast<std::uint64_t>(record.holder)));
    } else {
      add(record.in_doubt ? doubt_word : missed_word);
    }
    add(std::to_string(record.key.size()));
    add(record.key);
  }
  return text;
}

std::optional<std::vector<Batch>> read_page(std::string_view text) {
  std::vector<Batch> batches;
  while (!text.empty()) {
    const std::string_view kind = take_word(text);
    std::optional<std::uint64_t> number = 0;
    if (kind == batch_word || kind == copy_word) {
      number = parse_number<std::uint64_t>(take_word(text));
    } else if (kind != missed_word && kind != doubt_word) {
      number.reset();
    }
    if (number && kind == batch_word) {
      batches.push_back({.id = *number});
      continue;
    }
    Record record{.holder = MemberId{number.value_or(0)}, .in_doubt = kind == doubt_word};
    if (!number || batches.empty() || !take_key(text, record.key)) {
      return std::nullopt;
    }
    batches.back().records.push_back(std::move(record));
  }
  return batches;
}

}  // namespace keyway::sharing
