#include "common/protocol/server/greeting.hpp"

#include <algorithm>

#include "common/protocol/server/reply_parts.hpp"
#include "common/protocol/statistics.hpp"

namespace keyway {
namespace {

constexpr std::uint32_t greeting_opaque = 0;

Request version_question() {
  return {.command = Command::version};
}

Request settings_question() {
  return {.command = Command::stats, .value = Blob("settings")};
}

/// The answer to `mn`: ok, or invalid from a server that does not know it.
Decoded decode_meta_check(std::string_view& input, Reply& reply) {
  std::string_view line;
  const Decoded taken = server_wire::take_line(input, line, reply);
  if (taken != Decoded::reply || line == "MN") {
    return taken;
  }
  if (!line.starts_with("ERROR") && !line.starts_with("CLIENT_ERROR")) {
    return server_wire::mismatch(reply, server_wire::misfit);
  }
  reply.status = Status::invalid;
  return Decoded::reply;
}

/// Under `read_buf_mem_limit`, each key's reply takes a buffer from its thread's share until all
/// the commands that the thread runs in one go are answered.
std::size_t keys_that_fit(std::string_view settings, std::size_t limit) {
  constexpr std::size_t bytes_for_a_reply = 1200;
  constexpr std::size_t share_left_to_others = 4;
  const auto at_least_one = [&](std::string_view name) {
    return std::max<std::size_t>(numeric_statistic(settings, name).value_or(1), 1);
  };
  return limit / at_least_one("num_threads") / at_least_one("reqs_per_event") / bytes_for_a_reply /
         share_left_to_others;
}

void take_settings(std::string_view settings, ServerTraits& traits) {
  traits.has_cas = statistic(settings, "cas_enabled") != "no";
  if (statistic(settings, "proxy_enabled") == "yes") {
    // It fails single keys inside a get without naming them. Its other settings are not those of
    // the servers behind it.
    traits.most_merged_keys = 1;
    return;
  }
  traits.has_own_cas =
      statistic(settings, "cas_enabled") == "yes" && !statistic(settings, "keyway_routes");
  if (const auto limit = numeric_statistic(settings, "read_buf_mem_limit").value_or(0)) {
    traits.most_merged_keys =
        std::clamp<std::size_t>(keys_that_fit(settings, limit), 1, traits.most_merged_keys);
  }
  if (statistic(settings, "evictions") == "off") {
    traits.largest_sure_value = 0;
  } else if (const auto size = numeric_statistic(settings, "item_size_max")) {
    traits.largest_sure_value = *size - std::min<std::size_t>(*size, ServerTraits::item_overhead);
  }
}

}  // namespace

Greeting::Greeting(Protocol protocol, ServerCodec& codec)
    : codec_(codec), traits_{.protocol = protocol}, learnt_(protocol == Protocol::text) {}

void Greeting::log_in(std::string_view user, std::string_view password, OutputQueue& output) {
  codec_.encode_login(user, password, output);
  step_ = Step::login;
}

bool Greeting::depends_on_server(const Request& request) const {
  if (traits_.protocol == Protocol::binary) {
    return request.cas && request.operation() == Operation::store;
  }
  return !codec_.merges(request) && request.operation() != Operation::keyless;
}

void Greeting::begin(OutputQueue& output) {
  const bool binary = traits_.protocol == Protocol::binary;
  codec_.encode(binary ? settings_question() : version_question(), greeting_opaque, output);
  step_ = binary ? Step::settings : Step::version;
}

std::string_view Greeting::advice() const {
  return step_ == Step::version || step_ == Step::meta
             ? "; if it is a router without meta commands, set the pool's protocol to text"
             : "";
}

Decoded Greeting::hear(std::string_view& input, Reply& reply, OutputQueue& output) {
  const Decoded decoded = decode(input, reply);
  if (decoded != Decoded::reply) {
    return decoded;
  }
  if (!reply.ok() && (step_ == Step::login || step_ == Step::version)) {
    server_wire::fail(reply, Fault::server, Blob(reply.value));
    return Decoded::mismatch;
  }
  const bool was_login = is_logging_in();
  step_ = take_answer(reply, output);
  if (step_ == Step::none && !was_login) {
    learnt_ = true;
    codec_.adapt(traits_);
  }
  return Decoded::reply;
}

Decoded Greeting::decode(std::string_view& input, Reply& reply) {
  if (step_ == Step::login) {
    return codec_.decode_login(input, reply);
  }
  if (step_ == Step::meta) {
    return decode_meta_check(input, reply);
  }
  return codec_.decode(input, step_ == Step::version ? version_question() : settings_question(),
                       greeting_opaque, reply);
}

/// Returns the step whose answer is due next.
Greeting::Step Greeting::take_answer(const Reply& reply, OutputQueue& output) {
  if (step_ == Step::version) {
    traits_.version = reply.value.view();
    traits_.release = Release::parse(traits_.version).value_or(Release{});
    // mcrouter, which has no release, hangs up on a command that it does not know.
    if (traits_.release >= Release{1, 6, 10}) {
      traits_.compares_on_delete = traits_.release >= Release{1, 6, 13};
      output.append("mn\r\n");
      codec_.encode(settings_question(), greeting_opaque, output);
      return Step::meta;
    }
    traits_.protocol = Protocol::text;
  } else if (step_ == Step::meta) {
    traits_.protocol = reply.ok() ? Protocol::meta : Protocol::text;
    return Step::settings;
  } else if (step_ == Step::settings && reply.ok()) {
    take_settings(reply.value.view(), traits_);
  }
  return Step::none;
}

}  // namespace keyway
