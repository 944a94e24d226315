#pragma once

#include <doctest/doctest.h>

#include <algorithm>
#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "common/protocol/client/client_codec.hpp"
#include "common/protocol/client/failed_read.hpp"
#include "tests/unit/drain.hpp"

namespace keyway::client_test {

/// Bytes from a client, the frames that they make, their replies, and the bytes that go back.
struct Conversation {
  std::string input;
  /// As `describe` writes them, joined by " | ".
  std::string frames;
  /// One for each frame that needs a reply. The rest are ok.
  std::vector<Reply> replies;
  std::string output;
};

inline std::string describe_wishes(const Request& request) {
  std::string text;
  const auto mark = [&](bool present, char letter) { text.append(present ? 1 : 0, letter); };
  mark(request.want.value, 'v');
  mark(request.want.flags, 'f');
  mark(request.want.cas, 'c');
  mark(request.want.ttl, 't');
  mark(request.want.size, 's');
  mark(request.want.fetched, 'h');
  mark(request.want.last_access, 'l');
  mark(request.no_bump, 'u');
  mark(request.invalidate, 'I');
  mark(request.decrement, '-');
  mark(request.mode != StoreMode::set, "SERAP"[static_cast<std::size_t>(request.mode)]);
  return text.empty() ? text : " [" + text + "]";
}

/// The command, the key, and each member that is set.
inline std::string describe(const Request& request) {
  std::string text{name_of(request.command)};
  const auto add = [&](bool present, std::string_view name, std::string_view value) {
    if (present) {
      text.append(" ").append(name).append(value);
    }
  };
  const auto add_time = [&](std::string_view name, const std::optional<Expiry>& expiry) {
    add(expiry.has_value(), name, std::to_string(expiry.value_or(Expiry{}).wire));
  };
  std::string order;
  for (const ExpiryStep step : request.expiry_steps) {
    order.append(step == ExpiryStep::none ? 0 : 1, " TNRt"[static_cast<std::size_t>(step)]);
  }
  add(request.key.size() != 0, "", request.key.view());
  text += describe_wishes(request);
  add(request.flags != 0, "flags=", std::to_string(request.flags));
  add_time("expiry=", request.expiry);
  add_time("create=", request.create);
  add_time("recache=", request.recache);
  add_time("hold=", request.hold);
  add(!order.empty(), "order=", order);
  add(request.cas.has_value(), "cas=", std::to_string(request.cas.value_or(0)));
  add(request.delta != 0, "delta=", std::to_string(request.delta));
  add(request.initial != 0, "initial=", std::to_string(request.initial));
  add(request.new_cas.has_value(), "new_cas=", std::to_string(request.new_cas.value_or(0)));
  add(request.empties, "empties", "");
  add(!request.value.empty(), "value=", request.value.view());
  return text;
}

inline std::string describe(const Request& request, const Envelope& envelope) {
  switch (envelope.action) {
    case Action::answer:
      return envelope.malformed ? "bad" : "answer";
    case Action::close:
      return envelope.malformed ? "bad, close" : "close";
    case Action::discard_old_value:
      return "discard: " + describe(request);
    case Action::authenticate:
      return "login " + std::string(request.value.view());
    case Action::flush:
      return "flush: " + describe(request);
    case Action::stats:
      return "stats: " + describe(request);
    case Action::list:
      return "list " + std::to_string(envelope.most_listed);
    case Action::version:
      return "version";
    case Action::refresh_certs:
      return "refresh_certs";
    case Action::route:
      break;
  }
  return describe(request);
}

/// Uses a codec as a session does. It moves the unread bytes between calls.
class Driver {
 public:
  Driver(const Conversation& conversation, const ClientRules& rules)
      : conversation_(conversation),
        rules_(rules),
        codec_(make_client_codec(conversation.input.front())) {}

  void feed(std::string_view bytes) {
    const std::string moved = unread_ + std::string(bytes);
    std::string_view input = moved;
    while (!closed_ && codec_->decode(input, rules_, request_, reply_, envelope_)) {
      finish_frame();
    }
    unread_ = input;
  }

  /// Goes on with a new codec, as after an upgrade.
  void move_over() {
    const ClientCodec::Progress progress = codec_->progress(unread_);
    codec_ = make_client_codec(progress);
    unread_ = progress.input;
    request_ = {};
    reply_ = {};
    envelope_ = {};
  }

  /// What the codec has left with its caller, and what it keeps itself.
  std::size_t held() const { return unread_.size() + codec_->value().footprint(); }
  ClientCodec& codec() { return *codec_; }
  const std::string& frames() const { return frames_; }
  std::string output() { return drain(output_); }

 private:
  void finish_frame() {
    frames_ += (frames_.empty() ? "" : " | ") + describe(request_, envelope_);
    if (!envelope_.settled() && answered_ < conversation_.replies.size()) {
      reply_ = conversation_.replies[answered_++];
    }
    if (is_failure_to_hide(reply_, envelope_)) {
      turn_into_miss(reply_, envelope_);
    }
    codec_->encode(request_, reply_, envelope_, output_);
    closed_ = envelope_.action == Action::close;
    if (envelope_.action == Action::authenticate) {
      rules_.must_authenticate = !reply_.ok();
    }
    request_ = {};
    reply_ = {};
    envelope_ = {};
  }

  const Conversation& conversation_;
  ClientRules rules_;
  std::unique_ptr<ClientCodec> codec_;
  Request request_;
  Reply reply_;
  Envelope envelope_;
  OutputQueue output_;
  std::string unread_;
  std::string frames_;
  std::size_t answered_ = 0;
  bool closed_ = false;
};

/// Runs each conversation with its input in pieces of every size; a long one, in a spread of sizes.
/// With every other size, a new codec takes over after each piece.
inline void check(const std::vector<Conversation>& table, const ClientRules& rules = {}) {
  for (const Conversation& conversation : table) {
    const std::string_view input = conversation.input;
    const std::size_t stride = input.size() < 1000 ? 1 : input.size() / 20;
    for (std::size_t piece = input.size(); piece > 0; piece -= std::min(piece, stride)) {
      Driver driver(conversation, rules);
      for (std::size_t start = 0; start < input.size(); start += piece) {
        driver.feed(input.substr(start, piece));
        if (piece % 2 == input.size() % 2 && piece > input.size() / 50) {
          driver.move_over();
        }
      }
      const std::string output = driver.output();
      INFO(conversation.input.substr(0, 200), " in pieces of ", piece);
      CHECK(driver.frames() == conversation.frames);
      CHECK(output == conversation.output);
      if (driver.frames() != conversation.frames || output != conversation.output) {
        break;
      }
    }
  }
}

inline Reply hit(std::string_view value) {
  return {.flags = 5,
          .size = static_cast<std::uint32_t>(value.size()),
          .cas = 77,
          .value = Blob(value)};
}

inline Reply miss() {
  return Reply::of(Status::not_found);
}

inline Reply timeout() {
  return Reply::failure(Fault::timeout, "timed out");
}

}  // namespace keyway::client_test
