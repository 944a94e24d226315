#pragma once

#include <memory>
#include <optional>
#include <string_view>

#include "common/clock.hpp"
#include "common/protocol/server/greeting.hpp"
#include "common/protocol/server/server_codec.hpp"
#include "proxy/upstream/server_settings.hpp"

namespace keyway {

/// How to speak to the server on a Connection's present transport, as far as that is known.
class ServerDialect {
 public:
  /// `settings` outlive it.
  explicit ServerDialect(const ServerSettings& settings) : settings_(settings) {}

  void start();
  /// Takes what the greeting has found out, once that is over.
  void learn(Time now);
  void reset();

  std::optional<Protocol> protocol() const { return protocol_; }
  /// See Reply.
  Time cas_unique_since() const { return cas_unique_since_; }

  // These are for the time between `start` and `reset`.
  ServerCodec& codec() { return *codec_; }
  Greeting& greeting() { return *greeting_; }
  const Greeting& greeting() const { return *greeting_; }
  /// Why the server of a meta pool cannot take the request, if it has turned out to be too old.
  std::optional<std::string_view> refusal_of(const Request& request) const;

 private:
  const ServerSettings& settings_;
  std::unique_ptr<ServerCodec> codec_;
  std::optional<Greeting> greeting_;
  std::optional<Protocol> protocol_;
  Time cas_unique_since_ = Time::max();
};

}  // namespace keyway
