#include "common/protocol/server/command_lines.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <concepts>

#include "common/copy_bytes.hpp"
#include "common/protocol/base64.hpp"
#include "common/write_decimal.hpp"

namespace keyway::server_wire {
namespace {

/// Follows the key `noreply` in a get. It is never stored.
constexpr std::string_view filler_key = " keyway:none";

/// Writes one command line straight into the queue.
class Line {
 public:
  explicit Line(OutputQueue& output) : output_(output), end_(output.prepare(longest)) {}

  void put(std::string_view text) { end_ = copy_bytes(text, end_); }
  void put(std::string_view lead, std::integral auto number) {
    put(lead);
    end_ = std::to_chars(end_, end_ + longest_decimal, number).ptr;
  }
  void put(std::string_view lead, const Key& key) {
    put(lead);
    put(key.view());
  }
  void put(std::string_view lead, const std::optional<Expiry>& expiry) {
    if (expiry) {
      put(lead, line_expiry(*expiry));
    }
  }
  void put_if(bool condition, std::string_view text) {
    if (condition) {
      put(text);
    }
  }
  void put_base64(std::string_view bytes) { end_ = base64::encode(bytes, end_); }

  void finish() {
    put("\r\n");
    output_.commit(end_);
  }
  /// Ends the line, and follows it with the value of a store.
  void finish(const Request& request) {
    finish();
    if (request.operation() == Operation::store) {
      output_.append_value(request.value);
      output_.append("\r\n");
    }
  }

 private:
  /// The fullest `ma` has four numbers of 64 bits and four of 32, and takes under 180 bytes.
  static constexpr std::size_t longest = base64::encoded_size(Key::max_size) + 192;

  OutputQueue& output_;
  char* end_;
};

void classic_read(const Request& request, Line& line) {
  const bool cas = asked_of(request).cas;
  if (is_bare_touch(request)) {
    line.put("touch ", request.key);
    line.put(" ", request.expiry);
  } else if (request.expiry) {
    line.put(cas ? "gats " : "gat ", request.expiry);
    line.put(" ", request.key);
  } else {
    line.put(cas ? "gets " : "get ", request.key);
    line.put_if(is_noreply(request.key), filler_key);
  }
}

void classic_remove(const Request& request, Line& line) {
  if (is_noreply(request.key)) {
    // twemproxy hangs up on `delete noreply 0`, so the item expires instead.
    line.put("touch ", request.key);
    line.put(" ", binary_expiry({-1}));
  } else {
    line.put("delete ", request.key);
  }
}

void classic_store(const Request& request, Line& line) {
  constexpr auto names =
      std::to_array<std::string_view>({"set ", "add ", "replace ", "append ", "prepend "});
  const bool cas = compares(request);
  line.put(cas ? "cas " : names[static_cast<std::size_t>(request.mode)], request.key);
  line.put(" ", request.flags);
  line.put(" ", line_expiry(request.expiry.value_or(Expiry{})));
  line.put(" ", request.value.size());
  if (cas) {
    line.put(" ", request.cas.value_or(0));
  }
}

void classic_keyless(const Request& request, Line& line) {
  line.put(name_of(request.command));
  if (request.command == Command::flush_all && request.expiry && request.expiry->wire > 0) {
    line.put(" ", request.expiry);
  } else if (request.command == Command::stats && !request.value.empty()) {
    line.put(" ");
    line.put(request.value.view());
  }
}

/// Writes T, N, R and t: those that the request puts in order, and then any others.
void meta_expiry_steps(const Request& request, Line& line) {
  if (!request.expiry && !request.create && !request.recache && !request.want.ttl) {
    return;
  }
  unsigned written = 0;
  const auto write = [&](ExpiryStep step) {
    const unsigned bit = 1U << static_cast<unsigned>(step);
    if ((written & bit) != 0) {
      return;
    }
    written |= bit;
    if (step == ExpiryStep::update) {
      line.put(" T", request.expiry);
    } else if (step == ExpiryStep::create) {
      line.put(" N", request.create);
    } else if (step == ExpiryStep::recache) {
      line.put(" R", request.recache);
    } else if (step == ExpiryStep::report) {
      line.put_if(request.want.ttl, " t");
    }
  };
  std::ranges::for_each(request.expiry_steps, write);
  for (const ExpiryStep step :
       {ExpiryStep::update, ExpiryStep::create, ExpiryStep::recache, ExpiryStep::report}) {
    write(step);
  }
}

void meta_read(const Request& request, Line& line) {
  const Wanted want = asked_of(request);
  // A value tells its own size.
  line.put(want.value ? " v" : " s");
  line.put_if(want.flags, " f");
  line.put_if(want.cas, " c");
  line.put_if(want.fetched, " h");
  line.put_if(want.last_access, " l");
  line.put_if(request.no_bump, " u");
  meta_expiry_steps(request, line);
}

void meta_store(const Request& request, Line& line) {
  constexpr auto modes = std::to_array<std::string_view>({"", " ME", " MR", " MA", " MP"});
  line.put(" ", request.value.size());
  line.put(modes[static_cast<std::size_t>(request.mode)]);
  if (request.flags != 0) {
    line.put(" F", request.flags);
  }
  if (request.expiry && !request.expiry->never()) {
    line.put(" T", request.expiry);
  }
  line.put(" N", request.create);
  line.put_if(request.invalidate, " I");
  line.put_if(request.want.size, " s");
  line.put_if(request.want.cas, " c");
}

void meta_remove(const Request& request, Line& line) {
  line.put_if(request.invalidate, " I");
  line.put_if(request.empties, " x");
  if (request.empties && request.flags != 0) {
    line.put(" F", request.flags);
  }
  if (request.invalidate || request.empties) {
    line.put(" T", request.expiry);
  }
}

void meta_arithmetic(const Request& request, Line& line) {
  line.put(" v D", request.delta);
  line.put_if(request.decrement, " MD");
  if (request.create) {
    line.put(" J", request.initial);
  }
  line.put_if(request.want.cas, " c");
  meta_expiry_steps(request, line);
}

}  // namespace

[[gnu::noinline]] void write_classic(const Request& request, OutputQueue& output) {
  Line line(output);
  switch (request.operation()) {
    case Operation::read:
      classic_read(request, line);
      break;
    case Operation::store:
      classic_store(request, line);
      break;
    case Operation::remove:
      classic_remove(request, line);
      break;
    case Operation::arithmetic:
      line.put(request.decrement ? "decr " : "incr ", request.key);
      line.put(" ", request.delta);
      break;
    case Operation::debug:
    case Operation::keyless:
      classic_keyless(request, line);
      break;
  }
  line.finish(request);
}

std::size_t write_merged(std::span<const Request* const> reads, OutputQueue& output) {
  const bool cas =
      std::ranges::any_of(reads, [](const Request* read) { return asked_of(*read).cas; });
  output.append(cas ? "gets" : "get");
  for (const Request* read : reads) {
    char* start = output.prepare(1 + read->key.size());
    *start = ' ';
    output.commit(copy_bytes(read->key.view(), start + 1));
  }
  const bool filled = is_noreply(reads.back()->key);
  if (filled) {
    output.append(filler_key);
  }
  output.append("\r\n");
  return reads.size() + (filled ? 1 : 0);
}

void write_login(std::string_view user, std::string_view password, OutputQueue& output) {
  // A server that asks for no login stores this. Already expired, it can never be read.
  output.append("set keyway:login 0 -1 ");
  output.append_number(user.size() + 1 + password.size());
  output.append("\r\n");
  output.append(user);
  output.append(" ");
  output.append(password);
  output.append("\r\n");
}

[[gnu::flatten]] void write_bare_store(std::string_view key, std::uint32_t flags,
                                       std::uint64_t value, std::chrono::seconds life,
                                       OutputQueue& output) {
  std::array<char, longest_decimal> digits{};
  const std::string_view text{digits.data(), write_decimal(value, digits.data())};
  Line line(output);
  line.put("set ");
  line.put(key);
  line.put(" ", flags);
  line.put(" ", life.count());
  line.put(" ", text.size());
  line.put("\r\n");
  line.put(text);
  line.finish();
}

void write_meta(const Request& request, std::uint32_t opaque, OutputQueue& output) {
  constexpr auto names = std::to_array<std::string_view>({"mg ", "ms ", "md ", "ma ", "me "});
  const Operation operation = request.operation();
  const bool plain_key = is_text_safe(request.key.view());
  Line line(output);
  line.put(names[static_cast<std::size_t>(operation)]);
  if (plain_key) {
    line.put(request.key.view());
  } else {
    line.put_base64(request.key.view());
  }
  if (operation == Operation::read) {
    meta_read(request, line);
  } else if (operation == Operation::store) {
    meta_store(request, line);
  } else if (operation == Operation::remove) {
    meta_remove(request, line);
  } else if (operation == Operation::arithmetic) {
    meta_arithmetic(request, line);
  }
  line.put_if(!plain_key, " b");
  if (operation != Operation::debug) {
    if (operation != Operation::read && compares(request)) {
      line.put(" C", request.cas.value_or(0));
    }
    if (request.new_cas) {
      line.put(" E", *request.new_cas);
    }
    line.put(" O", opaque);
  } else {
    line.put_if(!plain_key, " P");  // From 1.6.40, `me` overlooks a `b` that ends the line.
  }
  line.finish(request);
}

}  // namespace keyway::server_wire
