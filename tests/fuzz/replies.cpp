// The input is a byte that picks the protocol, one that picks the split, and what a server sends.
// That is read as the answer to each kind of exchange: a login, a greeting, merged reads, and
// single requests, of which a third byte picks one. Its first line is also read as one of a
// listing.

#include <array>

#include "common/protocol/client/client_codec.hpp"
#include "common/protocol/client/listing_lines.hpp"
#include "common/protocol/server/greeting.hpp"
#include "common/protocol/server/listed_items.hpp"
#include "common/protocol/server/server_codec.hpp"
#include "tests/fuzz/delivery.hpp"
#include "tests/fuzz/target.hpp"
#include "tests/unit/drain.hpp"

namespace keyway::fuzz {
namespace {

constexpr std::size_t max_value_bytes = 64;
constexpr std::uint32_t opaque = 7;
constexpr std::size_t most_replies = 8;

/// Picked by the letters from `a` on.
constexpr std::array<std::string_view, 20> commands = {"get k\r\n",
                                                       "gets k\r\n",
                                                       "gats 5 k\r\n",
                                                       "touch k 5\r\n",
                                                       "set k 0 0 1\r\nv\r\n",
                                                       "add k 0 0 1\r\nv\r\n",
                                                       "append k 0 0 1\r\nv\r\n",
                                                       "cas k 0 0 1 9\r\nv\r\n",
                                                       "delete k\r\n",
                                                       "incr k 1\r\n",
                                                       "mg k v f c s k Ox\r\n",
                                                       "mg k v f c s t h l N5 R9\r\n",
                                                       "mg ayBr b k v\r\n",
                                                       "ms k 1 c\r\nv\r\n",
                                                       "md k\r\n",
                                                       "ma k v c N5\r\n",
                                                       "me k\r\n",
                                                       "flush_all\r\n",
                                                       "stats\r\n",
                                                       "mg k v C5\r\n"};

enum class Exchange : std::uint8_t { single, merged, login, greeting };

/// One upstream connection, on which the same exchange is repeated.
class Connection {
 public:
  Connection(Protocol protocol, Exchange exchange, std::string_view command)
      : protocol_(protocol),
        exchange_(exchange),
        codec_(make_server_codec(protocol, max_value_bytes)) {
    Reply unused;
    require(client_->decode(command, {}, request_, unused, envelope_), "the command is whole");
  }

  std::string run(Delivery delivery) {
    std::string transcript;
    if (obstacle(protocol_, request_) ||
        (exchange_ == Exchange::merged && !codec_->merges(request_))) {
      return transcript;
    }
    Decoded result = Decoded::reply;
    for (std::size_t count = 0; count < most_replies && result != Decoded::mismatch; ++count) {
      if (result == Decoded::reply) {
        send();
      }
      Reply reply;
      std::string_view key;
      while ((result = decode(delivery.input(), key, reply)) == Decoded::need_more) {
        require(delivery.input().size() < 2048, "less than 2 KiB is left unread");
        if (!delivery.more(codec_->value_space())) {
          return transcript;
        }
      }
      require(result != Decoded::mismatch || reply.failed(), "a mismatch is a failure");
      describe_numbers(transcript, result);
      transcript += result == Decoded::item ? key : "";
      describe(transcript, reply);
      if (exchange_ == Exchange::single) {
        pass_on(reply);
      }
    }
    return transcript;
  }

 private:
  void send() {
    OutputQueue output;
    if (exchange_ == Exchange::single) {
      codec_->encode(request_, opaque, output);
    } else if (exchange_ == Exchange::merged) {
      codec_->encode_merged(std::array<const Request*, 2>{&request_, &request_}, output);
    } else if (exchange_ == Exchange::login) {
      codec_->encode_login("user", "secret", output);
    } else if (!greeting_.under_way()) {
      greeting_.begin(output);
    }
  }

  Decoded decode(std::string_view& input, std::string_view& key, Reply& reply) {
    switch (exchange_) {
      case Exchange::single:
        return codec_->decode(input, request_, opaque, reply);
      case Exchange::merged:
        return codec_->decode_merged(input, key, reply);
      case Exchange::login:
        return codec_->decode_login(input, reply);
      case Exchange::greeting:
        break;
    }
    OutputQueue next_round;
    return greeting_.hear(input, reply, next_round);
  }

  /// A server's bytes must not add lines to the client's answer.
  void pass_on(const Reply& reply) {
    OutputQueue output;
    client_->encode(request_, reply, envelope_, output);
    const std::string answer = drain(output);
    if (reply.ok() && request_.operation() == Operation::read) {
      require(reply.value.size() <= max_value_bytes, "a value is within the limit");
    } else if (!reply.ok()) {
      require(answer.find('\n') + 1 == answer.size(), "a refusal is one line", answer);
    }
  }

  Protocol protocol_;
  Exchange exchange_;
  std::unique_ptr<ServerCodec> codec_;
  Greeting greeting_{protocol_, *codec_};
  std::unique_ptr<ClientCodec> client_ = make_client_codec('g');
  Request request_;
  Envelope envelope_;
};

/// An item of a server's listing is shown to a client as one line, with the same key.
void check_listed(std::string_view line) {
  for (const auto& item :
       {server_wire::read_metadump_line(line), server_wire::read_cachedump_line(line)}) {
    for (const auto form : {ListingForm::cachedump, ListingForm::mgdump, ListingForm::metadump}) {
      OutputQueue output;
      if (!item || !client::write_listed(*item, form, output)) {
        continue;
      }
      const std::string shown = drain(output);
      require(shown.find('\n') == shown.size() - 1, "an item is one line");
      const auto again = server_wire::read_metadump_line(shown);
      require(form != ListingForm::metadump || (again && again->key == item->key),
              "a listed key stays the same");
    }
  }
}

void check(std::string_view bytes) {
  const auto protocol = static_cast<Protocol>(take_byte(bytes) % 3);
  const unsigned split = take_byte(bytes);
  const std::string_view picked = commands[(take_byte(bytes) + 3) % commands.size()];
  check_listed(bytes.substr(0, bytes.find('\n')));
  for (const Exchange exchange :
       {Exchange::single, Exchange::merged, Exchange::login, Exchange::greeting}) {
    const std::string_view command = exchange == Exchange::single ? picked : commands[1];
    require_same(Connection(protocol, exchange, command).run({bytes, bytes.size()}),
                 Connection(protocol, exchange, command).run({bytes, piece_size(split, bytes)}),
                 "replies do not depend on the split");
  }
}

}  // namespace
}  // namespace keyway::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  keyway::fuzz::check(keyway::fuzz::as_text(data, size));
  return 0;
}
