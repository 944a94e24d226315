// Passing a client from one program to the next.

#include "proxy/downstream/session.hpp"

namespace keyway {

bool Session::lists_keys() const {
  return !window_.empty() && window_.front().envelope.action == Action::list;
}

FileDescriptor Session::release(ClientState& state) {
  FileDescriptor socket = transport_ ? transport_->release() : FileDescriptor{};
  state = {.authenticated = login_.has_value(),
           .login = login_.value_or(Credentials::Digest{}),
           .closing = intake_ == Intake::closed};
  if (codec_) {
    state.progress = codec_->progress(input_.view());
  }
  for (std::string_view piece; socket && !output_.empty(); output_.consume(piece.size())) {
    output_.front({&piece, 1});
    state.output.append(piece);
  }
  abort();
  return socket;
}

void Session::resume(const ClientState& state) {
  login_ = state.authenticated ? std::optional(state.login) : std::nullopt;
  review_admission();
  if (!transport_) {
    return;
  }
  intake_ = state.closing ? Intake::closed : Intake::open;
  output_.append(state.output);
  if (state.progress) {
    codec_ = make_client_codec(*state.progress);
    if (!state.progress->input.empty() && !state.closing) {
      input_.feed(state.progress->input, [this](std::string_view& input) { take_frames(input); });
    }
  }
  pump_.request();
}

}  // namespace keyway
