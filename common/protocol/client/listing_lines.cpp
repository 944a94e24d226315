#include "common/protocol/client/listing_lines.hpp"

#include <algorithm>
#include <optional>

#include "common/protocol/client/line_writer.hpp"
#include "common/protocol/client/text_syntax.hpp"
#include "common/protocol/percent.hpp"
#include "common/protocol/tokens.hpp"

namespace keyway::client {
namespace {

constexpr std::uint32_t class_count = 64;

/// Whether a list such as `1,5` has keyway's one class. Nothing if it is no such list.
std::optional<bool> has_only_class(std::string_view classes) {
  if (classes == "all" || classes == "hash") {
    return true;
  }
  bool found = false;
  while (!classes.empty()) {
    const std::string_view word = classes.substr(0, classes.find(','));
    classes.remove_prefix(std::min(classes.size(), word.size() + 1));
    const std::uint32_t number = parse_number<std::uint32_t>(word).value_or(0);
    if (!word.empty() && (number == 0 || number >= class_count)) {
      return std::nullopt;
    }
    found = found || number == only_class;
  }
  return found;
}

void accept_listing(ListingForm form, bool has_items, const Frame& frame) {
  frame.answer(form == ListingForm::mgdump ? "EN" : "END");
  if (has_items) {
    frame.envelope.action = Action::list;
    frame.envelope.form = form;
    frame.request.command = Command::stats;
  }
}

/// Whether every tool takes it for one word.
bool is_one_word(std::string_view key) {
  return std::ranges::none_of(key, [](unsigned char byte) { return byte <= ' ' || byte == 0x7f; });
}

/// As in memcached, it ends without CR.
void write_metadump_line(const ListedItem& item, OutputQueue& output) {
  const auto add = [&output](std::string_view label, auto number) {
    output.append(label);
    output.append_number(number);
  };
  output.append("key=");
  output.commit(
      percent::encode(item.key.view(), output.prepare(percent::escape_size * item.key.size())));
  add(" exp=", item.expires == 0 ? -1 : item.expires);
  add(" la=", item.last_access);
  add(" cas=", item.cas);
  add(item.fetched ? " fetch=yes cls=" : " fetch=no cls=", only_class);
  add(" size=", item.footprint);
  if (item.flags) {
    add(" flags=", *item.flags);
  }
  output.append("\n");
}

}  // namespace

void parse_cachedump(std::string_view rest, const ClientRules& rules, const Frame& frame) {
  Tokens words(rest);
  const auto number = read_flags(words.next());
  const std::string_view last = words.next();
  const auto limit = read_flags(last);
  if (!rules.lists_keys) {
    frame.answer("CLIENT_ERROR stats cachedump not allowed");
  } else if (last.empty()) {
    frame.refuse("CLIENT_ERROR bad command line");
  } else if (!number || !limit) {
    frame.refuse(bad_format);
  } else if (*number >= class_count) {
    // libmemcached counts up until it is told this.
    frame.answer("CLIENT_ERROR Illegal slab id");
  } else {
    accept_listing(ListingForm::cachedump, *number == only_class, frame);
    frame.envelope.most_listed = *limit;
  }
}

bool parse_crawler_dump(std::string_view rest, const ClientRules& rules, const Frame& frame) {
  Tokens words(rest);
  const std::string_view name = words.next();
  const std::string_view classes = words.next();
  if ((name != "metadump" && name != "mgdump") || classes.empty() || !words.done()) {
    return false;
  }
  const bool is_meta = name == "metadump";
  if (!rules.lists_keys) {
    frame.answer(is_meta ? "ERROR metadump not allowed" : "ERROR key dump not allowed");
  } else if (const std::optional<bool> has_items = has_only_class(classes)) {
    accept_listing(is_meta ? ListingForm::metadump : ListingForm::mgdump, *has_items, frame);
  } else {
    frame.refuse("BADCLASS invalid class id");
  }
  return true;
}

bool write_listed(const ListedItem& item, ListingForm form, OutputQueue& output) {
  const std::string_view key = item.key.view();
  if (form == ListingForm::metadump) {
    write_metadump_line(item, output);
    return true;
  }
  const bool is_word = is_one_word(key);
  if (form == ListingForm::cachedump && !is_word) {
    return false;
  }
  LineWriter line(output, (2 * Key::max_size) + (3 * LineWriter::number_room));
  if (form == ListingForm::cachedump) {
    (line << "ITEM ").bytes(key) << " [";
    line.number(item.value_size.value_or(0)) << " b; ";
    line.number(item.expires) << " s]";
  } else if (is_word) {
    (line << "mg ").bytes(key);
  } else {
    (line << "mg ").base64(key);
    line << " b";
  }
  line.end_line();
  return true;
}

}  // namespace keyway::client
