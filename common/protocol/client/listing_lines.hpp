#pragma once

#include <string_view>

#include "common/buffer/output_queue.hpp"
#include "common/protocol/client/client_codec.hpp"
#include "common/protocol/client/frame.hpp"
#include "common/protocol/listing.hpp"

/// The text commands that list keys, and their answers.
namespace keyway::client {

/// `rest` follows `stats cachedump`.
void parse_cachedump(std::string_view rest, const ClientRules& rules, const Frame& frame);
/// `rest` follows `lru_crawler`. False, with nothing done, if it asks for no listing.
bool parse_crawler_dump(std::string_view rest, const ClientRules& rules, const Frame& frame);

/// Appends the item's line. False if the form cannot show its key.
bool write_listed(const ListedItem& item, ListingForm form, OutputQueue& output);

}  // namespace keyway::client
