#include "proxy/upstream/server_dialect.hpp"

namespace keyway {

void ServerDialect::start() {
  codec_ = make_server_codec(settings_.upstream.protocol, settings_.max_value_bytes);
  greeting_.emplace(settings_.upstream.protocol, *codec_);
}

void ServerDialect::learn(Time now) {
  protocol_ = greeting_->traits().protocol;
  if (protocol_ == Protocol::meta && greeting_->traits().has_own_cas) {
    cas_unique_since_ = now;
  }
}

void ServerDialect::reset() {
  cas_unique_since_ = Time::max();
  protocol_.reset();
  greeting_.reset();
  codec_.reset();
}

std::optional<std::string_view> ServerDialect::refusal_of(const Request& request) const {
  if (const auto cause = obstacle(greeting_->traits().release, request)) {
    return cause;
  }
  if (protocol_ != Protocol::text || settings_.upstream.protocol != Protocol::meta) {
    return std::nullopt;
  }
  // Deletes go all the same, so that a refused write leaves no old value to be read.
  const bool is_plain = request.operation() == Operation::remove ||
                        request.operation() == Operation::keyless ||
                        (!request.is_meta() && codec_->merges(request));
  if (!settings_.upstream.falls_back_to_text && !is_plain) {
    return "it lacks the meta commands of memcached 1.6.10: upgrade it, or set the pool's protocol "
           "to text";
  }
  return obstacle(Protocol::text, request);
}

}  // namespace keyway
