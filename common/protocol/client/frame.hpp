#pragma once

#include <cstddef>
#include <string_view>

#include "common/protocol/client/envelope.hpp"
#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"

namespace keyway::client {

/// The most that a client may send as its user and password.
inline constexpr std::size_t max_credentials_bytes = 4096;

/// The outputs of one call to `ClientCodec::decode`. Each `text` is a constant.
struct Frame {
  Request& request;
  Reply& reply;
  Envelope& envelope;

  void answer(std::string_view text) const {
    envelope.action = Action::answer;
    envelope.text = text;
  }

  /// Answers bad input.
  void refuse(std::string_view text) const {
    answer(text);
    envelope.malformed = true;
    reply.status = Status::invalid;
  }

  /// Answers input after which the next frame cannot be found, or must not be served.
  void refuse_and_close(std::string_view text) const {
    refuse(text);
    envelope.action = Action::close;
  }

  /// Refuses a read that is to fail as a miss, for a key over the limit. The request has no key.
  void refuse_long_key() const {
    refuse("the key is longer than 250 bytes");
    envelope.fails_as_miss = true;
  }

  /// Answers a store whose value is over the limit.
  void refuse_size(std::string_view text, bool discard_old_value) const {
    refuse(text);
    reply.status = Status::too_large;
    if (discard_old_value) {
      envelope.action = Action::discard_old_value;
      request = Request{.command = Command::remove, .key = request.key};
    }
  }

  void authenticate(std::string_view user, std::string_view password) const {
    envelope.action = Action::authenticate;
    request.value = Blob::with_capacity(user.size() + 1 + password.size());
    request.value.append(user);
    request.value.append({"\0", 1});
    request.value.append(password);
  }
};

/// Input that is to be read past. None of it is kept.
class Skipper {
 public:
  void start(std::size_t size) { missing_ = size; }
  std::size_t missing() const { return missing_; }

  /// True once it has all gone by.
  bool feed(std::string_view& input) {
    const std::size_t count = missing_ < input.size() ? missing_ : input.size();
    input.remove_prefix(count);
    missing_ -= count;
    return missing_ == 0;
  }

 private:
  std::size_t missing_ = 0;
};

}  // namespace keyway::client
