#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>

#include "common/buffer/output_queue.hpp"
#include "common/protocol/client/envelope.hpp"
#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"
#include "common/protocol/value_reader.hpp"

namespace keyway {

struct ClientRules {
  std::size_t max_value_bytes = std::size_t{1} << 20;
  /// The longest line of a get, gets, gat or gats. Other lines may have 16 KiB.
  std::size_t max_get_line_bytes = std::size_t{16} << 20;
  /// Whether a delete may carry a hold time.
  bool delete_hold = false;
  /// Whether the listener offers authentication, and whether this client still has to pass it.
  bool offers_authentication = false;
  bool must_authenticate = false;
  /// Whether every read that fails is a miss, and not only a quiet one or one of several.
  bool failed_reads_miss = false;
  bool lists_keys = true;
};

/// One client's protocol: bytes to requests, and replies to bytes. It does no I/O, and the frames
/// that it yields do not depend on how the bytes were split.
class ClientCodec {
 public:
  virtual ~ClientCodec() = default;

  /// Decodes the next frame from the front of `input`, which it advances. The three outputs start
  /// out default-constructed. False means that more bytes are needed: call again with the same
  /// outputs, and with whatever was left of `input` followed by the new bytes. That also holds
  /// after true: no view of the input is kept, so the caller may move the bytes that are left.
  virtual bool decode(std::string_view& input, const ClientRules& rules, Request& request,
                      Reply& reply, Envelope& envelope) = 0;

  /// Appends the answer to a frame, or nothing if it is quiet. Called once a frame, in order.
  /// A failed read goes through `turn_into_miss` first.
  virtual void encode(const Request& request, const Reply& reply, const Envelope& envelope,
                      OutputQueue& output) = 0;

  /// Where decoding stands, in terms that a codec of another release understands.
  struct Progress {
    bool is_binary = false;
    /// To be decoded again: the frame that is not whole, from its start, and all that follows it.
    std::string input;
    /// How many bytes are to be read past first.
    std::size_t to_skip = 0;
    bool in_quiet_reads = false;
    bool awaits_sasl_step = false;
  };
  /// `input` is what `decode` has left. The outputs of a frame that is not whole are not needed.
  virtual Progress progress(std::string_view input) = 0;

  /// Holds the value of a frame that is not whole yet.
  ValueReader& value() { return value_; }

 private:
  ValueReader value_;
};

/// The first byte of a connection picks binary or text.
std::unique_ptr<ClientCodec> make_client_codec(char first_byte);
/// One that goes on from there, once it is given that input.
std::unique_ptr<ClientCodec> make_client_codec(const ClientCodec::Progress& progress);

}  // namespace keyway
