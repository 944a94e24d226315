#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "common/protocol/client/client_codec.hpp"
#include "common/protocol/client/frame.hpp"
#include "common/protocol/client/text_syntax.hpp"

namespace keyway::client {

/// The text protocol, classic and meta. This class finds the lines and data blocks in the input.
class TextCodec final : public ClientCodec {
 public:
  explicit TextCodec(const Progress& from = {});

  bool decode(std::string_view& input, const ClientRules& rules, Request& request, Reply& reply,
              Envelope& envelope) override;
  void encode(const Request& request, const Reply& reply, const Envelope& envelope,
              OutputQueue& output) override;
  Progress progress(std::string_view input) override;

 private:
  /// A get whose line has been checked, and whose remaining keys start the input.
  struct Get {
    Command command = Command::get;
    Wanted want;
    std::optional<Expiry> expiry;
    std::size_t key_bytes = 0;
    /// From the end of the last key to the end of the line.
    std::size_t tail_bytes = 0;
  };

  bool decode_line(std::string_view& input, const ClientRules& rules, const Frame& frame);
  bool parse_line(std::string_view& input, std::size_t size, const ClientRules& rules,
                  const Frame& frame);
  void start_get(std::string_view& input, std::size_t key_bytes, std::size_t tail_bytes,
                 const Frame& frame);
  void take_key(std::string_view& input, const Frame& frame);
  bool decode_value(std::string_view& input, const Frame& frame);
  bool decode_credentials(std::string_view& input, const Frame& frame);

  /// What starts the input. With `nothing` it is a line.
  Sequel::Kind expected_ = Sequel::Kind::nothing;
  /// How much of an unfinished line is known to hold no LF.
  std::size_t scanned_ = 0;
  std::size_t credentials_bytes_ = 0;
  /// The line of a frame whose data block is not whole yet.
  Blob line_;
  Get get_;
  Skipper skipper_;
};

}  // namespace keyway::client
