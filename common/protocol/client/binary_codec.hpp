#pragma once

#include <cstddef>
#include <string_view>

#include "common/protocol/binary_format.hpp"
#include "common/protocol/client/client_codec.hpp"
#include "common/protocol/client/frame.hpp"

namespace keyway::client {

/// The binary protocol. A frame is judged by its header, so the caller never has to hold more than
/// a header, extras, a key and credentials.
class BinaryCodec final : public ClientCodec {
 public:
  explicit BinaryCodec(const Progress& from = {});

  bool decode(std::string_view& input, const ClientRules& rules, Request& request, Reply& reply,
              Envelope& envelope) override;
  void encode(const Request& request, const Reply& reply, const Envelope& envelope,
              OutputQueue& output) override;
  Progress progress(std::string_view input) override;

 private:
  bool decode_frame(std::string_view& input, const ClientRules& rules, const Frame& frame);
  bool decode_command(const binary::Header& header, std::string_view& input,
                      const ClientRules& rules, const Frame& frame);
  bool decode_sasl(const binary::Header& header, std::string_view& input, const ClientRules& rules,
                   const Frame& frame);
  bool decode_value(std::string_view& input, Request& request);
  /// Refuses a frame and reads past its body. Always true.
  bool pass_over(const binary::Header& header, binary::Code code, std::string_view& input,
                 const Frame& frame);

  /// The header, extras and key of a frame whose value is not whole yet. Otherwise empty.
  Blob head_;
  /// The last frame was a quiet read. A multi-get may end with a read that is not quiet.
  bool in_quiet_reads_ = false;
  /// The client has chosen PLAIN, and its credentials are to come in a step.
  bool awaits_sasl_step_ = false;
  Skipper skipper_;
};

}  // namespace keyway::client
