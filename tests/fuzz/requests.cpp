// The input is a byte that picks the rules, one that picks the split, and what a client sends.

#include "common/protocol/client/client_codec.hpp"
#include "common/protocol/client/failed_read.hpp"
#include "common/protocol/release.hpp"
#include "common/protocol/server/server_codec.hpp"
#include "common/store/store.hpp"
#include "tests/fuzz/delivery.hpp"
#include "tests/fuzz/target.hpp"
#include "tests/unit/drain.hpp"

namespace keyway::fuzz {
namespace {

/// Further frames cost time and reach nothing new.
constexpr std::size_t most_frames = 24;

struct Frame {
  Request request;
  Reply reply;
  Envelope envelope;
};

ClientRules rules_of(unsigned choice) {
  return {.max_value_bytes = (choice & 1U) != 0 ? 16U : 4096U,
          .max_get_line_bytes = 20'000,
          .delete_hold = (choice & 2U) != 0,
          .offers_authentication = (choice & 4U) != 0,
          .must_authenticate = (choice & 12U) == 12,
          .failed_reads_miss = (choice & 16U) != 0};
}

void describe(std::string& text, const Request& request) {
  const Wanted want = request.want;
  describe_numbers(text, request.command, request.mode, request.decrement, request.invalidate,
                   request.empties, request.no_bump, request.flags, request.cas.has_value(),
                   request.cas.value_or(0), request.delta, request.initial, want.value, want.flags,
                   want.cas, want.ttl, want.size, want.fetched, want.last_access,
                   request.new_cas.has_value(), request.new_cas.value_or(0));
  for (const auto& time : {request.expiry, request.create, request.recache, request.hold}) {
    text.append(time ? std::to_string(time->wire) : "").append(",");
  }
  text.append(request.key.view()).append(",").append(request.value.view()).append(";");
}

/// Whatever bytes a client has put in a request, a server must see one command, for that key.
void check_forwarding(const Request& request, Protocol protocol) {
  if (obstacle(protocol, request)) {
    return;
  }
  OutputQueue output;
  make_server_codec(protocol, 4096)->encode(request, 7, output);
  std::string sent = drain(output);
  // As a last word this key could pass for the option, so a filler follows it in a get, and its
  // classic delete is a touch.
  const bool is_noreply = request.key.view() == "noreply";
  if (constexpr std::string_view filled = " keyway:none\r\n";
      is_noreply && request.operation() == Operation::read && sent.ends_with(filled)) {
    sent.replace(sent.size() - filled.size(), filled.size(), "\r\n");
  }
  const bool expires =
      is_noreply && request.operation() == Operation::remove && sent == "touch noreply 2592001\r\n";
  std::string_view input = sent;
  constexpr std::string_view mark = "mn\r\n";
  const bool marked = input.starts_with(mark);
  input.remove_prefix(marked ? mark.size() : 0);
  Frame seen;
  const bool whole =
      make_client_codec(sent.front())->decode(input, {}, seen.request, seen.reply, seen.envelope);
  require(whole && input.empty(), "a request goes upstream as one request", sent);
  require(seen.envelope.action == Action::route, "a forwarded request is well formed", sent);
  require(marked == (protocol == Protocol::meta && !seen.request.is_meta() &&
                     request.operation() == Operation::store),
          "only a classic store on a meta pool, and each one, follows a mark", sent);
  require(!seen.envelope.quiet, "a forwarded request gets a reply", sent);
  require(seen.request.key == request.key &&
              (expires || seen.request.operation() == request.operation()) &&
              seen.request.value.view() == request.value.view(),
          "a forwarded request keeps its key, operation and value", sent);
}

/// Whatever its route replies, a quiet read is a hit or silent.
void check_failure(ClientCodec& codec, Frame frame) {
  if (frame.envelope.action != Action::route) {
    return;
  }
  const bool reads =
      frame.request.operation() == Operation::read && frame.request.command != Command::touch;
  require(reads || !frame.envelope.fails_as_miss, "only a read fails as a miss");
  if (reads && frame.envelope.quiet) {
    frame.reply = Reply::failure(Fault::down, "down");
    require(is_failure_to_hide(frame.reply, frame.envelope), "a quiet read fails as a miss");
    turn_into_miss(frame.reply, frame.envelope);
    OutputQueue output;
    codec.encode(frame.request, frame.reply, frame.envelope, output);
    require(output.empty(), "a quiet read that fails has no answer");
  }
}

/// Serves a client from a store of its own, and notes all that is decoded and answered.
class Session {
 public:
  Session(char first_byte, const ClientRules& rules, bool forwards)
      : codec_(make_client_codec(first_byte)), rules_(rules), forwards_(forwards) {}

  std::string run(Delivery delivery) {
    Frame frame;
    for (std::size_t frames = 0; frames < most_frames;) {
      if (!codec_->decode(delivery.input(), rules_, frame.request, frame.reply, frame.envelope)) {
        if (!delivery.more(codec_->value().space())) {
          break;
        }
        continue;
      }
      serve(frame);
      if (frame.envelope.action == Action::close) {
        break;
      }
      frame = {};
      ++frames;
    }
    return transcript_;
  }

 private:
  void serve(Frame& frame) {
    describe_numbers(transcript_, frame.envelope.action, frame.envelope.malformed,
                     frame.envelope.fails_as_miss);
    describe(transcript_, frame.request);
    check_failure(*codec_, frame);
    act(frame);
    if (is_failure_to_hide(frame.reply, frame.envelope)) {
      require(!rules_.must_authenticate, "no miss before a login");
      turn_into_miss(frame.reply, frame.envelope);
    }
    OutputQueue output;
    codec_->encode(frame.request, frame.reply, frame.envelope, output);
    transcript_ += drain(output);
    now_ += std::chrono::milliseconds{700};
  }

  void act(Frame& frame) {
    const Request& request = frame.request;
    Reply unused;
    switch (frame.envelope.action) {
      case Action::route:
        forward(request);
        [[fallthrough]];
      case Action::flush:
        execute(request, frame.reply);
        break;
      case Action::discard_old_value:
        forward(request);
        execute(request, unused);
        break;
      case Action::stats:
        require(!rules_.must_authenticate, "no statistics before a login");
        frame.reply.value = Blob("pid 1\nuptime 2\n");
        break;
      case Action::list:
        require(!rules_.must_authenticate, "no listing before a login");
        break;
      case Action::version:
        frame.reply.value = Blob(protocol_level.text());
        break;
      case Action::refresh_certs:
        require(!rules_.must_authenticate, "no refresh before a login");
        frame.reply.value = Blob("OK");
        break;
      case Action::authenticate:
        rules_.must_authenticate = !request.value.view().ends_with("secret");
        frame.reply = rules_.must_authenticate ? Reply::invalid("wrong") : Reply{};
        break;
      case Action::answer:
      case Action::close:
        break;
    }
  }

  void execute(const Request& request, Reply& reply) {
    require(!rules_.must_authenticate, "nothing runs before a login");
    require(request.value.size() <= rules_.max_value_bytes, "a value is within the limit");
    if (!store_) {
      store_.emplace(StoreOptions{.memory_bytes = std::size_t{1} << 20,
                                  .max_value_bytes = rules_.max_value_bytes,
                                  .hash_seed = 1});
    }
    store_->execute(request, reply, now_);
  }

  void forward(const Request& request) const {
    if (forwards_) {
      for (const Protocol protocol : {Protocol::meta, Protocol::binary, Protocol::text}) {
        check_forwarding(request, protocol);
      }
    }
  }

  std::unique_ptr<ClientCodec> codec_;
  ClientRules rules_;
  bool forwards_;
  std::optional<Store> store_;
  Time now_{std::chrono::seconds{1'800'000'000}};
  std::string transcript_;
};

void check(std::string_view bytes) {
  const ClientRules rules = rules_of(take_byte(bytes));
  const unsigned split = take_byte(bytes);
  if (bytes.empty()) {
    return;
  }
  require_same(Session(bytes.front(), rules, true).run({bytes, bytes.size()}),
               Session(bytes.front(), rules, false).run({bytes, piece_size(split, bytes)}),
               "requests and answers do not depend on the split");
}

}  // namespace
}  // namespace keyway::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  keyway::fuzz::check(keyway::fuzz::as_text(data, size));
  return 0;
}
