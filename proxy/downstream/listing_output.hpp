#pragma once

#include <cstddef>
#include <cstdint>

#include "common/counters.hpp"
#include "common/protocol/client/listing_lines.hpp"
#include "common/scheduler.hpp"
#include "proxy/net/transport.hpp"

namespace keyway {

/// Writes a listing straight to its client's output. Nothing else does meanwhile, since a listing
/// overlaps no other request of that client.
class ListingOutput final : public ListingSink {
 public:
  /// The session's parts, which outlive it. `write` is what has the output sent.
  struct Client {
    OutputQueue& output;
    const TransportPtr& transport;
    Deferred& write;
    Counters& counters;
  };

  ListingOutput(const Envelope& envelope, const Client& client)
      : form_(envelope.form), most_(envelope.most_listed), client_(client) {}

  Room room() const override {
    // More than a dump reads in a turn.
    constexpr std::size_t most_unsent = std::size_t{256} << 10;
    if (is_done()) {
      return Room::none_ever;
    }
    return client_.output.size() < most_unsent ? Room::some : Room::none_yet;
  }

  bool needs_value_sizes() const override { return form_ == ListingForm::cachedump; }

  void take(const ListedItem& item) override {
    const std::size_t before = client_.output.size();
    if (!is_done() && client::write_listed(item, form_, client_.output)) {
      ++listed_;
      client_.counters.add(Count::bytes_written, client_.output.size() - before);
      client_.write.request();
    }
  }

 private:
  bool is_done() const { return !client_.transport || (most_ != 0 && listed_ == most_); }

  ListingForm form_;
  std::uint64_t most_;
  std::uint64_t listed_ = 0;
  Client client_;
};

}  // namespace keyway
