#include "proxy/sharing/sheet.hpp"

#include <algorithm>

#include "common/protocol/tokens.hpp"

namespace keyway::sharing {
namespace {

template <typename... Numbers>
void put_words(std::string& text, std::string_view kind, Numbers... numbers) {
  text.append(kind).append(" ");
  (text.append(std::to_string(static_cast<std::uint64_t>(numbers))).append(" "), ...);
}

void put_entry(std::string& text, MemberId server, const Entry& entry) {
  put_words(text, "server", server, entry.stamp, entry.course.term, entry.course.phase,
            entry.course.outage, entry.latest.term, entry.latest.outage);
  if (const Listing& listing = entry.listing; listing.turn != 0) {
    put_words(text, "listed", listing.turn, listing.pool);
    text.append(listing.name).append(" ").append(listing.address).append(" ");
  }
  if (entry.late != LateStores{}) {
    put_words(text, "late", entry.late.turn);
  }
  for (const LateStore& store : entry.late.stores) {
    put_words(text, "store", store.sender, store.key);
  }
  for (const auto& [id, chain] : entry.chains) {
    put_words(text, "chain", id, chain.closed.number, chain.closed.id, chain.unsealed, chain.turn);
    for (const MemberId keeper : chain.keepers) {
      put_words(text, "on", keeper);
    }
    for (const Log& log : chain.open) {
      put_words(text, "log", log.number, log.id, log.author);
    }
  }
}

/// Each kind of word belongs to the latest of the kind above it.
class SheetReader {
 public:
  explicit SheetReader(std::string_view text) : tokens_(text) {}

  Sheet read() {
    while (is_whole_ && !tokens_.done()) {
      read_part(tokens_.next());
    }
    return is_whole_ ? std::move(sheet_) : Sheet{};
  }

 private:
  template <typename Number = std::uint64_t>
  Number number() {
    const auto parsed = parse_number<Number>(tokens_.next());
    is_whole_ = is_whole_ && parsed;
    return parsed.value_or(0);
  }

  void read_part(std::string_view kind) {
    if (kind == "fleet") {
      section_ = &sheet_[number()];
      entry_ = nullptr;
      chain_ = nullptr;
    } else if (kind == "home" && section_ != nullptr) {
      const MemberId keeper{number()};
      section_->homes[keeper] = number();
    } else if (kind == "server" && section_ != nullptr) {
      read_entry();
    } else if (kind == "listed" && entry_ != nullptr) {
      entry_->listing = {number(), number(), std::string(tokens_.next()),
                         std::string(tokens_.next())};
      is_whole_ = is_whole_ && entry_->listing.turn != 0 && !entry_->listing.address.empty();
    } else if (kind == "late" && entry_ != nullptr) {
      entry_->late.turn = number();
    } else if (kind == "store" && entry_ != nullptr) {
      entry_->late.stores.insert({number<std::uint32_t>(), number<std::uint32_t>()});
    } else if (kind == "chain" && entry_ != nullptr) {
      chain_ = &entry_->chains[number()];
      *chain_ = {.closed = {number(), number()}, .unsealed = number(), .turn = number()};
    } else if (kind == "on" && chain_ != nullptr) {
      chain_->keepers.push_back(MemberId{number()});
    } else if (kind == "log" && chain_ != nullptr) {
      chain_->open.insert({number(), number(), number()});
    } else {
      is_whole_ = false;
    }
  }

  void read_entry() {
    entry_ = &section_->record[MemberId{number()}];
    chain_ = nullptr;
    entry_->stamp = number();
    entry_->course.term = number();
    const std::uint64_t phase = number();
    is_whole_ = is_whole_ && phase <= static_cast<std::uint64_t>(Phase::back);
    entry_->course.phase = is_whole_ ? static_cast<Phase>(phase) : Phase::back;
    entry_->course.outage = number();
    entry_->latest = {.term = number(), .outage = number()};
  }

  Tokens tokens_;
  Sheet sheet_;
  Section* section_ = nullptr;
  Entry* entry_ = nullptr;
  Chain* chain_ = nullptr;
  bool is_whole_ = true;
};

}  // namespace

std::string sheet_text(const Sheet& sheet) {
  std::string text;
  for (const auto& [id, section] : sheet) {
    put_words(text, "fleet", id);
    for (const auto& [keeper, address] : section.homes) {
      put_words(text, "home", keeper, address);
    }
    for (const auto& [server, entry] : section.record) {
      put_entry(text, server, entry);
    }
  }
  return text;
}

Sheet read_sheet(std::string_view text) {
  return SheetReader(text).read();
}

}  // namespace keyway::sharing
